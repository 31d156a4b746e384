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
from footsies_jax.benchmark.score.protocol import FORMAT, FULL
from footsies_jax.benchmark.score.sharing import REPLAY, without_folders
from footsies_jax.checks import FootsiesError
from footsies_jax.evaluation import plots
from footsies_jax.evaluation.markdown import markdown_table

TITLE = "# Leaderboard"
OLDER = "score-1"  # the protocol with no handicap
MAX_SCORE_BYTES = 2**24

_SEED_FLAG = re.compile(r" --seed \d+$")
_SEED_FOLDER = re.compile(r"[/\\]seed_\d+([/\\](policy\.safetensors)?)?$")
_INTRODUCTION = f"""{TITLE}

Written by `footsies leaderboard` from stored [scores](score.md) in the standard game. The handicap
is a lower bound, and lower is better. Each policy counts with the highest of its scores, which
favours one that was scored once. A method's figure is the mean over its policies, one for each
training seed, and its range covers all their scores. Names in bold ship with the package."""
_OLDER = f"""## Older scores

These are by protocol `{OLDER}`, which had no handicap. They do not compare with `{FULL.name}`."""
_TRAINING = """## Training

Each time is as measured, on whichever processor made that run, so they compare only roughly."""
_SHARED_HEADINGS = "policies", "scores", "strength", "wins v `noop`", "timeouts", "steps a game"


class Entry(NamedTuple):
    """One stored score."""

    name: str
    fingerprint: str
    command: str | None  # that trains it, whatever the seed
    figures: dict[str, float]


class Method(NamedTuple):
    """The scores, by one protocol, of the policies that were made in one way."""

    name: str
    is_shipped: bool
    entries: list[Entry]

    def mean(self, figure: str) -> float:
        """Over its policies. A lower bound counts with each one's highest."""
        policies = collections.defaultdict(list)
        for entry in self.entries:
            policies[entry.fingerprint].append(entry.figures[figure])
        is_bound = figure in ("handicap", "exploitability")
        return fmean(max(values) if is_bound else fmean(values) for values in policies.values())

    def range(self, figure: str) -> tuple[float, float]:
        values = [entry.figures[figure] for entry in self.entries]
        return min(values), max(values)

    @property
    def label(self) -> str:
        return f"**{self.name}**" if self.is_shipped else _code(self.name)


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
            if score["protocol"] not in (FULL.name, OLDER):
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


def methods(entries: Sequence[Entry], headline: str = "handicap") -> list[Method]:
    """Those whose protocol has this headline, the best first."""
    shipped = _shipped()
    groups = collections.defaultdict(list)
    for entry in entries:
        if ("handicap" in entry.figures) == (headline == "handicap"):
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
    return sorted(found, key=lambda each: (round(each.mean(headline), 3), -each.mean("strength")))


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
    current, older = methods(entries), methods(entries, "exploitability")
    parts = [_INTRODUCTION]
    if current:
        headings = ["method", "handicap", "range", "exploitability", *_SHARED_HEADINGS]
        rows = [
            [*_headline(m, "handicap", ".1%"), f"{m.mean('exploitability'):+z.2f}", *_shared(m)]
            for m in current
        ]
        parts += [f"These are by protocol `{FULL.name}`.", markdown_table(headings, rows)]
        parts += [f"![Handicap against strength]({picture})"] if picture else []
    scored = {method.name for method in current if method.is_shipped}
    if missing := [f"`{name}`" for name in agents.names() if name not in scored]:
        parts.append(f"Shipped, but not among these scores: {', '.join(missing)}.")
    if older:
        rows = [[*_headline(m, "exploitability", "+z.2f"), *_shared(m)] for m in older]
        headings = ["method", "exploitability", "range", *_SHARED_HEADINGS]
        parts += [_OLDER, markdown_table(headings, rows)]
    if trained := {m.label: row for m in current + older if (row := _training(m))}:
        headings = ["method", "million timesteps", "core-minutes", "command"]
        parts += [_TRAINING, markdown_table(headings, list(trained.values()))]
    return "\n\n".join(parts) + "\n"


def chart(ranked: Sequence[Method]) -> Figure:
    """Handicap against strength. A bar is the range of a method's scores."""
    figure, (ax,) = plots.panels(1, width=7.5)
    figure.set_figheight(4.6)
    points = [(method.mean("strength"), method.mean("handicap")) for method in ranked]
    keys = {}
    for method, (x, y) in zip(ranked, points, strict=True):
        kind, color = ("shipped", "#0072b2") if method.is_shipped else ("not shipped", "#d55e00")
        ax.vlines(x, *method.range("handicap"), color=color, alpha=0.4, linewidth=3)
        keys[kind] = ax.scatter(x, y, color=color, s=22)
    ax.legend(keys.values(), keys.keys(), loc="lower left", frameon=False)
    ax.set(xlabel="strength (higher is better)", ylabel="handicap (lower is better)", ylim=(0, 1.1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.margins(x=0.15)
    plots.name_points(ax, [method.name for method in ranked], points)
    return figure


def _headline(method: Method, figure: str, form: str) -> list[str]:
    low, high = method.range(figure)
    spread = f"{low:{form}} to {high:{form}}" if len(method.entries) > 1 else ""
    return [method.label, f"{method.mean(figure):{form}}", spread]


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
    method, command = method._replace(entries=known), known[0].command
    return [
        method.label,
        f"{method.mean('timesteps') / 1e6:,.0f}",
        f"{method.mean('cpu_seconds') / 60:,.0f}",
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
    if score["protocol"] != OLDER:
        figures["handicap"] = checks.real("handicap", score["handicap"], 0, 1)
    command = None
    if training := score.get("training"):
        figures |= {n: checks.real(n, training[n], 0) for n in ("timesteps", "cpu_seconds")}
        words = map(without_folders, shlex.split(training["command"] or ""))
        command = _SEED_FLAG.sub("", shlex.join(words))
    name = str(score["policy"])
    return Entry(without_folders(name), str(score.get("fingerprint") or name), command, figures)


def _code(text: str) -> str:
    """A cell that shows `text` as it is, whatever it holds."""
    text = " ".join(text.split()).replace("\\|", "\\ |").replace("|", "\\|")
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"
