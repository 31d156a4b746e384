"""A score as a few lines of text."""

import dataclasses
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from footsies_jax.benchmark.score.protocol import FULL, MILLION
from footsies_jax.config import GameConfig

WIDTH = 80
LABEL = 16


def card(score: Mapping[str, Any]) -> str:
    best, style = score["best_attacker"], score["style"]
    curve = [f"{p['return']:+z.1f} at {millions(p['timesteps_each'])}" for p in score["curve"]]
    lines = [
        f"{score['policy']}, by protocol {score['protocol']} with seed {score['seed']}",
        "",
        _line("exploitability", f"{with_interval(score, 'exploitability')}, a lower bound"),
        _line(
            "  attacker",
            f"{best['name']}: it wins {best['wins'] / best['games']:.1%} of "
            f"{best['games']:,} new games, which last {best['game_length']:,.0f} steps",
        ),
        _listed("  by timesteps", curve + ["then stopped"] * score["stopped_early"]),
        _line("strength", with_interval(score, "strength")),
        _listed("  against", (f"{n} {row['return']:+z.1f}" for n, row in score["ladder"].items())),
        _listed(
            "style",
            (
                f"{style['wins_against_noop']:.0%} wins against noop",
                f"{style['timeouts']:.0%} timeouts",
                f"{style['game_length']:,.0f} steps a game",
            ),
        ),
        _listed("  uses a game", (f"{m} {n:.2f}" for m, n in style["attacks_per_game"].items())),
    ]
    return "\n".join(lines + [f"\n{textwrap.fill(caveat, WIDTH)}" for caveat in _caveats(score)])


def with_interval(score: Mapping[str, Any], name: str) -> str:
    low, high = score[f"{name}_interval"]
    return f"{score[name]:+z.2f} [{low:+z.2f}, {high:+z.2f}]"


def millions(timesteps: int) -> str:
    return f"{timesteps / MILLION:g}M"


def _caveats(score: Mapping[str, Any]) -> Iterable[str]:
    standard = dataclasses.asdict(GameConfig())
    if changed := [f"{k}={v}" for k, v in score["settings"].items() if v != standard[k]]:
        yield f"This is not comparable with scores of the standard game: {', '.join(changed)}."
    if score["protocol"] != FULL.name and not score["stopped_early"]:
        yield "This is a quick score. The full one may find more."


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
