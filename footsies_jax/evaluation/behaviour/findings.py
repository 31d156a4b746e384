"""Up to three sentences on what costs a player the most rounds, each with a round that shows it.

They count rounds, because rounded shares would not add up.
"""

from collections.abc import Iterator
from typing import NamedTuple

from footsies_jax.evaluation.behaviour.figures import Figures

# What happens to the loser, in each situation of endings.py.
_HITS = {
    "missed attack": "after {loser} misses with an attack, most often the {caught_in}",
    "blocked attack": "after {loser} has an attack blocked, most often the {caught_in}",
    "interrupted attack": "as {loser} starts an attack, most often the {caught_in}",
    "broken guard": "after {loser} blocks with no guard points left",
    "dropped block": "just after {loser} lets go of block",
    "earlier hit": "as {loser} recovers from an earlier exchange",
    "forward dash": "just after {loser} dashes forward",
    "back dash": "just after {loser} dashes back",
    "walking forward": "just after {loser} steps forward",
    "standing still": "while {loser} stands still",
}
_SKILLS = {
    "confirm": "follows up {taken:,} of its {chances:,} kicks and punches that hit",
    "whiff_punish": "hits back after {taken:,} of {chances:,} misses that leave it time to react",
    "block_punish": "hits back after {taken:,} of {chances:,} blocks that leave it time to react",
}
_SIDES = {"P1": "left", "P2": "right"}
_CLEAR_GAP = 3  # standard errors between the seats' win rates


class Finding(NamedTuple):
    rounds: float  # that it costs
    sentence: str
    example: Figures


def findings(figures: Figures) -> list[Finding]:
    """The commonest way not to win comes first, since the other costs overlap with the endings.

    Ways of winning fill any room that is left.
    """
    costs: list[Finding] = []
    wins: list[Finding] = []
    for kind in figures["endings"]:
        finding = Finding(kind["rounds"], describe(kind, figures["rounds"]), kind["example"])
        (wins if kind["result"] == "win" else costs).append(finding)
    costs.sort(key=lambda finding: -finding.rounds)
    others = [*costs[1:], *_missed_chances(figures), *_weak_seat(figures)]
    return [*costs[:1], *sorted(others, key=lambda finding: -finding.rounds), *wins][:3]


def describe(kind: Figures, rounds: int) -> str:
    """A sentence on one of the figures' endings."""
    count = f"{kind['rounds']:,} of {rounds:,} rounds"
    if kind["situation"] == "timeout":
        return f"Time runs out in {count}, typically at a distance of {kind['distance']:.1f}."
    if kind["result"] == "tie":
        return f"Both fighters' specials hit at once in {count}."
    by, loser = (
        ("loses {} to", "it") if kind["result"] == "loss" else ("wins {} with", "its opponent")
    )
    when = _HITS[kind["situation"]].format(loser=loser, caught_in=next(iter(kind["caught_in"])))
    wall = ", usually at the wall" if kind["cornered"] > 0.5 else ""
    return f"It {by.format(count)} a hit {when}{wall}."


def _missed_chances(figures: Figures) -> Iterator[Finding]:
    for name, skill in figures["skills"].items():
        if cost := skill["rounds_missed_and_not_won"]:
            lets = f"In {cost:,} of {figures['rounds']:,} rounds it lets one pass and does not win."
            yield Finding(cost, f"It {_SKILLS[name].format(**skill)}. {lets}", skill["example"])


def _weak_seat(figures: Figures) -> Iterator[Finding]:
    rates, rounds = figures["win_rate_as"], figures["rounds_as"]
    if all(rounds.values()):
        weak, strong = sorted(rates, key=rates.get)
        error = (0.25 / rounds[weak] + 0.25 / rounds[strong]) ** 0.5  # at its largest
        if (gap := rates[strong] - rates[weak]) > _CLEAR_GAP * error:
            low, high = (
                f"{round(rates[seat] * rounds[seat]):,} of {rounds[seat]:,} on the {_SIDES[seat]}"
                for seat in (weak, strong)
            )
            sentence = f"Its side matters: it wins {low}, but {high}."
            yield Finding(gap * rounds[weak], sentence, figures["not_won_as"][weak])
