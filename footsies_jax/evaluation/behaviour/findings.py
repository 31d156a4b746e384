"""Three sentences on what costs a player the most rounds."""

from collections.abc import Iterator

from footsies_jax.evaluation.behaviour.figures import Figures

_LOSSES = {
    "whiff punish": "to whiff punishes, most often after its {caught_in} misses",
    "block punish": "to punishes on block, most often after its {caught_in} is blocked",
    "counter-hit": "to counter-hits, most often by {opener} at a distance of {distance:.1f}",
    "guard break": "to guard breaks, by blocking with no guard points left",
    "confirm": "to confirmed normals, most often while it {doing}",
    "raw special": "to raw specials, most often {opener} while it {doing}",
}
_DOING = {
    "STAND": "stands still",
    "FORWARD": "walks forward",
    "DASH_FORWARD": "dashes in",
    "DASH_BACKWARD": "dashes back",
}
_SKILLS = {
    "confirm": "confirms {share} of its hits into the special",
    "whiff_punish": "punishes {share} of the whiffs that it could",
    "block_punish": "punishes {share} of the blocked attacks that it could",
}
_CLEAR_GAP = 3  # standard errors between the seats' win rates


def findings(figures: Figures) -> list[str]:
    """The commonest way not to win comes first, since the other costs overlap with the endings."""
    endings = sorted(_costly_endings(figures), reverse=True)
    others = sorted([*endings[1:], *_missed_chances(figures), *_weak_seat(figures)], reverse=True)
    costs = [sentence for _, sentence in endings[:1] + others]
    wins = (
        f"It wins most by {kind['situation']}, in {percent(kind['share'])} of rounds."
        for kind in figures["endings"]
        if kind["result"] == "win"
    )
    rest = [
        f"Nothing {'else ' if costs else ''}costs it a round here.",
        next(wins, "It wins no round."),
        "To find a weakness, try the attacker that footsies score --out keeps.",
    ]
    return (costs + rest)[:3]


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def _costly_endings(figures: Figures) -> Iterator[tuple[float, str]]:
    for kind in figures["endings"]:
        share = percent(kind["share"])
        if kind["situation"] == "timeout":
            apart = f"typically with the fighters {kind['distance']:.1f} apart"
            yield kind["share"], f"Time runs out in {share} of rounds, {apart}."
        elif kind["result"] == "tie":
            yield kind["share"], f"It trades specials for a double knockout in {share} of rounds."
        elif kind["result"] == "loss":
            caught_in, moves = next(iter(kind["caught_in"])), next(iter(kind["moves"]))
            how = _LOSSES[kind["situation"]].format(
                caught_in=caught_in,
                doing=_DOING.get(caught_in),
                opener=moves.split()[0],
                distance=kind["distance"],
            )
            wall = ", usually in the corner" if kind["cornered"] > 0.5 else ""
            yield kind["share"], f"It loses {share} of rounds {how}{wall}."


def _missed_chances(figures: Figures) -> Iterator[tuple[float, str]]:
    for name, skill in figures["skills"].items():
        if cost := skill["rounds_missed_and_not_won"] / figures["rounds"]:
            takes = _SKILLS[name].format(share=percent(skill["share"]))
            yield cost, f"It {takes}; in {percent(cost)} of rounds it misses one and does not win."


def _weak_seat(figures: Figures) -> Iterator[tuple[float, str]]:
    rates, rounds = figures["win_rate_as"], figures["rounds_as"]
    if all(rounds.values()):
        weak, strong = sorted(rates, key=rates.get)
        error = (0.25 / rounds[weak] + 0.25 / rounds[strong]) ** 0.5  # at its largest
        if (gap := rates[strong] - rates[weak]) > _CLEAR_GAP * error:
            low, high = percent(rates[weak]), percent(rates[strong])
            cost = gap * rounds[weak] / figures["rounds"]
            yield cost, f"It wins {low} of rounds as {weak}, against {high} as {strong}."
