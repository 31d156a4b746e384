"""A page of stored scores."""

import collections
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from footsies_jax import agents, checks
from footsies_jax._internal import files
from footsies_jax.agents.storage import registry
from footsies_jax.benchmark.score.card import millions, with_interval
from footsies_jax.benchmark.score.protocol import FORMAT, FULL, MILLION
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation.markdown import markdown_table

TITLE = "# Leaderboard"
BUDGETS = (MILLION // 4, MILLION, 3 * MILLION)
MAX_SCORE_BYTES = 2**24
REPLAY = "loss.json"  # which `footsies score --out` keeps beside a score

_PAGE = """{title}

Written by `footsies leaderboard` from stored [scores](score.md), all by protocol `{protocol}`
in the standard game. Returns run from -10 to +10, and brackets hold 95% intervals over games.
Exploitability is a lower bound, and lower is better. Of several seeds of the score, the highest is
shown, which favours a policy that was scored once. Names in bold ship with the package.

{scores}

## How fast they fall, and how they play

The first columns hold the best attacker's return after each had trained for so many timesteps. A
blank means that the policy had already fallen. The rest are over the games of the ladder.

{styles}

## Training

Each time is as measured, on whichever processor made that run, so they compare only roughly.

{training}
"""
_HEADINGS = {
    "scores": ("policy", "exploitability", "each seed", "strength", "best attacker"),
    "styles": ("policy", *map(millions, BUDGETS), "wins v `noop`", "timeouts", "steps a game"),
    "training": ("policy", "million timesteps", "core-minutes", "command"),
}


class Entry(NamedTuple):
    """One stored score, with its cells for each table."""

    identity: str  # the same for scores of the same policy
    name: str
    seed: int
    exploitability: float
    strength: float
    cells: dict[str, list[str]]


def read(sources: Sequence[Path]) -> list[Entry]:
    """The scores that belong on the page. Each one that is left out gets a note."""
    entries = []
    found = {path.resolve(): path for source in sources for path in _find(source)}
    for path in found.values():
        try:
            score = files.read_document(path, "score", FORMAT, MAX_SCORE_BYTES)
        except files.OtherFormatError:
            if path in sources:
                raise
            if path.name != REPLAY:
                checks.note(f"{path} is left out: it is not a score.")
            continue
        try:
            if score["protocol"] != FULL.name:
                checks.note(f"{path} is left out: its protocol is not {FULL.name}.")
            elif not score["comparable"]:
                checks.note(f"{path} is left out: it is not of the standard game.")
            else:
                entries.append(_entry(score))
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise FootsiesError(f"The score {path} is damaged ({error}). Score again.") from None
    if not entries:
        raise FootsiesError("There are no full scores to list. Make one with footsies score --out.")
    return entries


def page(entries: Sequence[Entry]) -> str:
    shipped = {registry.fingerprint(name): name for name in agents.names()}
    seeds = collections.defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.seed):
        seeds[entry.identity].append(entry)
    worst = [max(group, key=lambda entry: entry.exploitability) for group in seeds.values()]

    rows = collections.defaultdict(list)
    for entry in sorted(worst, key=lambda entry: (round(entry.exploitability, 2), -entry.strength)):
        name = shipped.get(entry.identity)
        label = f"**{name}**" if name else _code(entry.name)
        each = ", ".join(f"{other.exploitability:+z.2f}" for other in seeds[entry.identity])
        first, *rest = entry.cells["scores"]
        for table, cells in (entry.cells | {"scores": [first, each, *rest]}).items():
            rows[table].append([label, *cells])

    tables = {name: markdown_table(headings, rows[name]) for name, headings in _HEADINGS.items()}
    if missing := [f"`{name}`" for identity, name in shipped.items() if identity not in seeds]:
        tables["scores"] += f"\n\nShipped, but not among these scores: {', '.join(missing)}."
    return _PAGE.format(title=TITLE, protocol=FULL.name, **tables)


def _find(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]
    visible = sorted(path for path in source.iterdir() if not path.name.startswith("."))
    return [p for path in visible if path.is_dir() or path.suffix == ".json" for p in _find(path)]


def _entry(score: dict[str, Any]) -> Entry:
    curve = {point["timesteps_each"]: f"{point['return']:+z.1f}" for point in score["curve"]}
    style, training = score["style"], score.get("training")
    cells = {
        "scores": [
            with_interval(score, "exploitability"),
            with_interval(score, "strength"),
            re.sub(r"[^\w ,]", "", score["best_attacker"]["name"]),
        ],
        "styles": [
            *(curve.get(budget, "") for budget in BUDGETS),
            f"{style['wins_against_noop']:.0%}",
            f"{style['timeouts']:.0%}",
            f"{style['game_length']:,.0f}",
        ],
    }
    if training:
        command = shlex.join(map(without_folders, shlex.split(training["command"] or "")))
        cells["training"] = [
            f"{training['timesteps'] / 1e6:,.0f}",
            f"{training['cpu_seconds'] / 60:,.0f}",
            _code(command) if command else "a script of its own",
        ]
    name = str(score["policy"])
    identity = str(score.get("fingerprint", name))
    exploitability = checks.real("exploitability", score["exploitability"], -10, 10)
    strength = checks.real("strength", score["strength"], -10, 10)
    seed = int(score["seed"])
    return Entry(identity, without_folders(name), seed, exploitability, strength, cells)


def _code(text: str) -> str:
    """A cell that shows `text` as it is, whatever it holds."""
    text = " ".join(text.split()).replace("\\|", "\\ |").replace("|", "\\|")
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"
