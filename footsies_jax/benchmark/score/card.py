"""A score as a few lines of text."""

import dataclasses
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from footsies_jax.benchmark.score.protocol import FULL, MILLION, QUICK
from footsies_jax.config import GameConfig
from footsies_jax.evaluation.behaviour.names import PLAIN_NAMES
from footsies_jax.game.moves import Move

WIDTH = 80
LABEL = 16
BAR = 40  # characters, for an attacker that wins every game


def card(score: Mapping[str, Any]) -> str:
    best, style = score["best_attacker"], score["style"]
    uses = style["attacks_per_game"]
    lines = [
        f"{score['policy']}, by protocol {score['protocol']} with seed {score['seed']}",
        "",
        *(_handicap(score) if "handicap" in score else ()),
        _line("exploitability", _bound(score, "exploitability", "+z.2f")),
        _line(
            "  attacker",
            f"{best['name']}: it wins {best['wins'] / best['games']:.1%} of "
            f"{best['games']:,} new games, which last {best['game_length']:,.0f} steps",
        ),
        _line("strength", _with_interval(score, "strength", "+z.2f")),
        _listed("  against", (f"{n} {row['return']:+z.1f}" for n, row in score["ladder"].items())),
        _listed(
            "style",
            (
                f"{style['wins_against_noop']:.0%} wins against noop",
                f"{style['timeouts']:.0%} timeouts",
                f"{style['game_length']:,.0f} steps a game",
            ),
        ),
        _listed("  uses a game", (f"{PLAIN_NAMES[Move[m]]} {n:.2f}" for m, n in uses.items())),
    ]
    return "\n".join(lines + [f"\n{textwrap.fill(caveat, WIDTH)}" for caveat in _caveats(score)])


def is_settled(score: Mapping[str, Any], name: str) -> bool:
    """Whether the attack on this figure had stopped gaining. Older protocols do not say."""
    return bool(score.get(f"{name}_settled", True))


def _with_interval(score: Mapping[str, Any], name: str, form: str) -> str:
    low, high = score[f"{name}_interval"]
    return f"{score[name]:{form}} [{low:{form}}, {high:{form}}]"


def _bound(score: Mapping[str, Any], name: str, form: str) -> str:
    if is_settled(score, name):
        return f"{_with_interval(score, name, form)}, a lower bound; lower is better"
    return f"{score[name]:{form}} or more: the attack has not settled"


def _handicap(score: Mapping[str, Any]) -> Iterable[str]:
    yield _line("handicap", _bound(score, "handicap", ".1%"))
    found = [f"{r['chance']:.0%} at {r['timesteps'] / MILLION:g}M" for r in score["rounds"]]
    yield _listed("  in training", found + ["then stopped"] * score["stopped_early"])
    first, second = score["timeouts_for_victim"], score["timeouts_for_attacker"]
    yield _line("  attacker", first["attacker"])
    yield _line("  best wins", "by the chance of a slip")
    for point in first["curve"]:
        bar = ("#" * round(BAR * point["win_rate"])).ljust(BAR)
        halves = f"{bar[: BAR // 2]}|{bar[BAR // 2 :]}"
        yield f"{point['chance']:{LABEL + 6}.1%} {halves} {point['win_rate']:4.0%}"
    if second["handicap"] > first["handicap"] + 0.01:
        yield _line(
            "  stalling",
            f"It lets games time out. The handicap is the mean of {first['handicap']:.1%} if "
            f"those count for it, and {second['handicap']:.1%} if they count for the attacker.",
        )


def _caveats(score: Mapping[str, Any]) -> Iterable[str]:
    standard = dataclasses.asdict(GameConfig())
    if changed := [f"{k}={v}" for k, v in score["settings"].items() if v != standard[k]]:
        yield f"This is not comparable with scores of the standard game: {', '.join(changed)}."
    if score["protocol"] not in (FULL.name, QUICK.name):
        yield f"This is an older protocol than {FULL.name}. Score again to compare."
    elif score["protocol"] == QUICK.name and not score["stopped_early"]:
        yield "This is a quick score. The full one may find more."
    elif not (is_settled(score, "handicap") and is_settled(score, "exploitability")):
        yield "An attack that has not settled was still gaining, or losing, when its budget ended."


def _line(label: str, text: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=label.ljust(LABEL),
        subsequent_indent=" " * LABEL,
        break_on_hyphens=False,
    )


def _listed(label: str, items: Iterable[str]) -> str:
    """Lines break between items, and not within one."""
    unbroken = (item.replace(" ", "\N{NO-BREAK SPACE}") for item in items)
    return _line(label, ", ".join(unbroken)).replace("\N{NO-BREAK SPACE}", " ")
