"""Finds the replays in a file, however a study's host has wrapped them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from footsies_jax._internal import files
from footsies_jax.checks import FootsiesError

VERSION = 1
MAX_BYTES = 2**26
HEADER = files.header("replay", VERSION)

_MARK = f'"{HEADER["format"]}'  # in the text of every replay, however often it was quoted again
_FORMAT_FIELD = re.compile(rf'format[\\"]+\s*:[\s\\"]*{_MARK}')
_VALUE_START = re.compile(r"[^\s\ufeff]")  # joined files keep their byte-order marks
_QUOTED_CELL = re.compile(r'"((?:[^"]++|"")*+)"')


class NoReplayError(FootsiesError):
    """The file is not damaged, but is something else."""


def read_documents(path: Path) -> list[dict[str, Any]]:
    """The replays in JSON, JSON Lines or CSV, and in any text within those."""
    files.check_size(path, "replay", MAX_BYTES)
    data = path.read_bytes()
    encoding = json.detect_encoding(data)  # as json.loads does
    count = len(_FORMAT_FIELD.findall(data.decode(encoding, "ignore")))
    if not count:
        raise NoReplayError(f"{path} is not a footsies-jax replay, and holds none.")
    try:
        documents = list(_documents(data.decode(encoding)))
        if len(documents) < count:
            raise ValueError(f"only {len(documents)} of its {count} rounds can be read")
    except (ValueError, RecursionError) as error:
        raise FootsiesError(
            f"{path} is damaged: {error}. It must be JSON, JSON Lines or CSV, in UTF-8. "
            "Use the file as it was downloaded, since a spreadsheet cuts long cells."
        ) from None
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


def _cells(table: str) -> list[str]:
    """The quoted ones. JSON needs quotes whatever the separator, which need not be known."""
    parts = _QUOTED_CELL.split(table)
    if any('"' in between for between in parts[::2]):
        raise ValueError("a quoted cell is not closed")
    return [cell.replace('""', '"') for cell in parts[1::2]]


def _json_values(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(), 0
    while start := _VALUE_START.search(text, end):
        value, end = decoder.raw_decode(text, start.start())
        yield value
