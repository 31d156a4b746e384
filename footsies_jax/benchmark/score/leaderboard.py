"""A page of stored scores, with one row for each method."""

import collections
import functools
import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from footsies_jax import agents, checks
from footsies_jax._internal import files
from footsies_jax.agents.storage import registry, saving
from footsies_jax.benchmark.score.card import is_settled
from footsies_jax.benchmark.score.protocol import FORMAT, FULL
from footsies_jax.benchmark.score.sharing import REPLAY, without_folders
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.markdown import markdown_table

TITLE = "# Leaderboard"
OLDER = "score-2", "score-1"  # the last had no handicap
BOUNDS = {"handicap": ".1%", "exploitability": "+z.2f"}  # each with its format
MAX_SCORE_BYTES = 2**24

_SEED_FLAG = re.compile(r" --seed \d+$")
_SEED_FOLDER = re.compile(r"[/\\]seed_\d+([/\\](policy\.safetensors)?)?$")
_INTRODUCTION = f"""{TITLE}

Written by `footsies leaderboard` from stored [scores](score.md) in the standard game. The handicap
and the exploitability are lower bounds, and lower is better in both. **Read them together:** a
policy can train against attackers that slip, which lowers only its handicap.

Each policy counts with the highest of its scores, which favours one that was scored once. A
method's figure is the mean over its policies, one for each training seed, and its range covers all
their scores. *Unsettled* marks an attack that was still gaining, or losing, when its budget ended,
so the truth may be far higher. Names in bold ship with the package."""
_OLDER = f"These are by protocol `{{}}`. They do not compare with `{FULL.name}`, which finds more."
_TRAINING = """## Training

Each time is as measured, on whichever processor made that run, so they compare only roughly.
Each command trains seed 0, unless you add `--seed`."""
_KINDS = ("not shipped", "#d55e00"), ("shipped", "#0072b2")
_SHARED_HEADINGS = "policies", "scores", "strength", "wins v `noop`", "timeouts", "steps a game"


class Entry(NamedTuple):
    """One stored score."""

    name: str
    protocol: str
    fingerprint: str
    command: str | None  # that trains it, whatever the seed
    accelerator: str | None  # that trained it
    figures: dict[str, float]
    unsettled: set[str]  # of `BOUNDS`


class Method(NamedTuple):
    """The scores, by one protocol, of the policies that were made in one way."""

    name: str
    is_shipped: bool
    entries: list[Entry]

    def mean(self, figure: str) -> float:
        """Over its policies. A lower bound counts with each one's highest."""
        if figure in BOUNDS:
            return fmean(entry.figures[figure] for entry in self._highest(figure))
        return fmean(fmean(e.figures[figure] for e in scores) for scores in self._policies())

    def is_settled(self, figure: str) -> bool:
        return not any(figure in entry.unsettled for entry in self._highest(figure))

    def range(self, figure: str) -> tuple[float, float]:
        values = [entry.figures[figure] for entry in self.entries]
        return min(values), max(values)

    @property
    def label(self) -> str:
        return f"**{self.name}**" if self.is_shipped else _code(self.name)

    def _policies(self) -> list[list[Entry]]:
        policies = collections.defaultdict(list)
        for entry in self.entries:
            policies[entry.fingerprint].append(entry)
        return list(policies.values())

    def _highest(self, figure: str) -> list[Entry]:
        return [max(scores, key=lambda e: e.figures[figure]) for scores in self._policies()]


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
            if score["protocol"] not in (FULL.name, *OLDER):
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


def methods(entries: Sequence[Entry], protocol: str = FULL.name) -> list[Method]:
    """Those that were scored by this protocol, the best first."""
    shipped = _shipped()
    groups = collections.defaultdict(list)
    for entry in entries:
        if entry.protocol == protocol:
            run = _SEED_FOLDER.search(entry.name) and _SEED_FOLDER.sub("", entry.name)
            key = shipped.get(entry.fingerprint) or entry.command or run or entry.fingerprint
            groups[key].append(
                entry._replace(fingerprint=key) if entry.fingerprint in shipped else entry
            )

    found = []
    for key, group in groups.items():
        names = {_SEED_FOLDER.sub("", entry.name) for entry in group}
        name = min(names) if len(names) == 1 else re.sub(r"[-_]?\d+$", "", min(names))
        is_shipped = group[0].fingerprint in shipped.values()
        found.append(Method(key if is_shipped else name, is_shipped, group))
    return sorted(found, key=lambda m: (round(m.mean(_bounds(m)[0]), 3), -m.mean("strength")))


@functools.cache
def _shipped() -> dict[str | None, str]:
    """The names of the package's agents, by each fingerprint that a score may have for them."""
    return {
        fingerprint: name
        for name in agents.names()
        for fingerprint in (saving.fingerprint(agents.load(name)), *registry.old_fingerprints(name))
    }


def page(entries: Sequence[Entry], picture: str | None = None) -> str:
    """In Markdown. `picture` is the address of `chart`."""
    current, older = methods(entries), {name: methods(entries, name) for name in OLDER}
    parts = [_INTRODUCTION]
    if current:
        parts += [f"These are by protocol `{FULL.name}`.", _table(current)]
        parts += [f"![Each method's three measures]({picture})"] if picture else []
    scored = {method.name for method in current if method.is_shipped}
    expected = [name for name in agents.names() if not registry.trained_env(name).config.small]
    if missing := [f"`{name}`" for name in expected if name not in scored]:
        parts.append(f"Shipped, but not among these scores: {', '.join(missing)}.")
    parts += ["## Older scores"] if any(older.values()) else []
    for name, ranked in older.items():
        parts += [_OLDER.format(name), _table(ranked)] if ranked else []
    if trained := {m.label: row for m in sum(older.values(), current) if (row := _training(m))}:
        headings = ["method", "million timesteps", "minutes", "of", "command"]
        parts += [_TRAINING, markdown_table(headings, list(trained.values()))]
    return "\n\n".join(parts) + "\n"


def chart(ranked: Sequence[Method]) -> Figure:
    """A row for each method, and a panel for each measure. A bar is the range of its scores."""
    figure, axes = plots.panels(len(BOUNDS) + 1, width=3.6)
    figure.set_figheight(1.4 + 0.24 * len(ranked))
    names, keys = [method.name[-plots.MAX_LABEL :] for method in ranked], {}
    for ax, measure in zip(axes, (*BOUNDS, "strength"), strict=True):
        for row, method in enumerate(ranked):
            kind, color = _KINDS[method.is_shipped]
            is_settled = measure not in BOUNDS or method.is_settled(measure)
            if is_settled:
                ax.hlines(row, *method.range(measure), color=color, alpha=0.4, linewidth=3)
            marker = "o" if is_settled else ">"
            point = ax.scatter(method.mean(measure), row, color=color, marker=marker, s=28)
            keys[kind if is_settled else f"{kind}; unsettled, so may be higher"] = point
        better = "lower" if measure in BOUNDS else "higher"
        plots.label_rows(ax, names, f"{measure} ({better} is better)")
        ax.grid(axis="y", alpha=0.25)
        ax.axvline(0, color="black", linewidth=0.8)  # so that no scale hides how far off that is
        ax.label_outer()
    axes[0].xaxis.set_major_formatter(PercentFormatter(1))
    axes[0].set_xlim(0, 1.05)
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _bounds(method: Method) -> list[str]:
    return [name for name in BOUNDS if name in method.entries[0].figures]


def _table(ranked: Sequence[Method]) -> str:
    bounds = _bounds(ranked[0])
    headings = [heading for name in bounds for heading in (name, "range")]
    rows = [
        [
            method.label,
            *(cell for name in bounds for cell in _cells(method, name)),
            *_shared(method),
        ]
        for method in ranked
    ]
    return markdown_table(["method", *headings, *_SHARED_HEADINGS], rows)


def _cells(method: Method, bound: str) -> list[str]:
    mean, low, high = (f"{x:{BOUNDS[bound]}}" for x in (method.mean(bound), *method.range(bound)))
    if not method.is_settled(bound):
        return [f"{mean}, *unsettled*", f"{low} or more"]
    return [mean, f"{low} to {high}" if len(method.entries) > 1 else ""]


def _shared(method: Method) -> list[object]:
    return [
        len({entry.fingerprint for entry in method.entries}),
        len(method.entries),
        f"{method.mean('strength'):+z.2f}",
        f"{method.mean('wins_against_noop'):.0%}",
        f"{method.mean('timeouts'):.0%}",
        f"{method.mean('game_length'):,.0f}",
    ]


def _training(method: Method) -> list[str] | None:
    if not (known := [entry for entry in method.entries if "timesteps" in entry.figures]):
        return None
    command, accelerator = known[0].command, known[0].accelerator
    method = method._replace(entries=[e for e in known if e.accelerator == accelerator])
    return [
        method.label,
        f"{method.mean('timesteps') / 1e6:,.0f}",
        f"{method.mean('seconds') / 60:,.0f}",
        _code(accelerator) if accelerator else "one core",
        _code(command) if command else "another script",
    ]


def _find(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]
    visible = sorted(path for path in source.iterdir() if not path.name.startswith("."))
    return [p for path in visible if path.is_dir() or path.suffix == ".json" for p in _find(path)]


def _entry(score: dict[str, Any]) -> Entry:
    figures = {n: checks.real(n, score[n], -10, 10) for n in ("exploitability", "strength")}
    for name in ("wins_against_noop", "timeouts", "game_length"):
        figures[name] = checks.real(name, score["style"][name], 0)
    if score["protocol"] != OLDER[-1]:
        figures["handicap"] = checks.real("handicap", score["handicap"], 0, 1)
    command = accelerator = None
    if training := score.get("training"):
        accelerator = str(training["accelerator"]) if "accelerator" in training else None
        cost = "accelerator_seconds" if accelerator else "cpu_seconds"
        figures["timesteps"] = checks.real("timesteps", training["timesteps"], 0)
        figures["seconds"] = checks.real(cost, training[cost], 0)
        words = map(without_folders, shlex.split(training["command"] or ""))
        command = _SEED_FLAG.sub("", shlex.join(words))
    name = without_folders(str(score["policy"]))
    fingerprint = str(score.get("fingerprint") or score["policy"])
    unsettled = {bound for bound in BOUNDS if not is_settled(score, bound)}
    return Entry(name, score["protocol"], fingerprint, command, accelerator, figures, unsettled)


def _code(text: str) -> str:
    """A cell that shows `text` as it is, whatever it holds."""
    text = " ".join(text.split()).replace("\\|", "\\ |").replace("|", "\\|")
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"
