"""Finds the replays in a file, however a study's host has wrapped them."""

import csv
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from footsies_jax import files
from footsies_jax.checks import FootsiesError

VERSION = 1
MAX_BYTES = 2**26
HEADER = files.header("replay", VERSION)

_MARK = f'"{HEADER["format"]}'  # in the text of every replay, however often it was quoted again
_VALUE_START = re.compile(r"[^\s\ufeff]")  # joined files keep their byte-order marks


class NoReplayError(FootsiesError):
    """The file is not damaged, but is something else."""


def read_documents(path: Path) -> list[dict[str, Any]]:
    """The replays in JSON, JSON Lines or CSV, and in any text within those."""
    files.check_size(path, "replay", MAX_BYTES)
    data = path.read_bytes()
    encoding = json.detect_encoding(data)  # as json.loads does
    if _MARK not in data.decode(encoding, "ignore"):
        raise NoReplayError(f"{path} is not a footsies-jax replay, and holds none.")
    try:
        documents = list(_documents(data.decode(encoding)))
    except (ValueError, RecursionError, csv.Error) as error:
        raise FootsiesError(
            f"{path} is damaged: {error}. It must be JSON, JSON Lines or CSV with commas, in "
            "UTF-8. Use the file as it was downloaded, since a spreadsheet cuts long cells."
        ) from None
    if not documents:
        raise NoReplayError(f"{path} mentions a footsies-jax replay, but holds none.")
    return documents


def _documents(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict) and value.get("format") == HEADER["format"]:
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _documents(item)
    elif isinstance(value, str) and _MARK in value:
        is_table = f'"{_MARK}' in value  # only CSV doubles its quotes
        for item in _cells(value) if is_table else _json_values(value):
            yield from _documents(item)


def _cells(table: str) -> Iterator[str]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_BYTES))  # one cell holds many rounds
    for row in csv.reader(io.StringIO(table, newline=""), strict=True):
        if table in row:
            raise csv.Error("its cells are not separated by commas")
        yield from row


def _json_values(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(), 0
    while start := _VALUE_START.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        yield value
