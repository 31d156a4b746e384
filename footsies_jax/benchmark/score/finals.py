"""Measures the trained attackers. Each figure comes from whichever of them is best for it."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jax import Array

from footsies_jax import agents
from footsies_jax.agents import Policy
from footsies_jax.benchmark.score import attacker, handicap, ladder, portfolio
from footsies_jax.benchmark.score.protocol import Plan
from footsies_jax.benchmark.score.standings import Standings
from footsies_jax.benchmark.score.tournament import has_settled
from footsies_jax.env import Env
from footsies_jax.evaluation.statistics import Summary
from footsies_jax.wrappers import Slips

FINALISTS = 2  # from each contest
PATIENT = "veteran (untrained)", "block"  # which gain most where timeouts count for the attacker
_TRIAL, _OUTER, _FINAL = range(3)


def measure(
    env: Env,
    victim: Policy,
    contests: list[Standings],
    plan: Plan,
    key: Array,
    report: Callable[[str], None],
) -> tuple[dict[str, Any], Policy, Policy]:
    """The attack's part of a score, and the attackers of the exploitability and the handicap."""
    slipping, precise = contests
    trained = {name: slipping.weights[name] for name in slipping.order[:FINALISTS]}
    trained |= {f"{name} (no slips)": precise.weights[name] for name in precise.order[:FINALISTS]}
    # Even a short round can blur an exact habit.
    starts = portfolio.first_weights(victim, env.config.game)
    untrained = {f"{name} (untrained)": weights for name, weights in starts.items()}
    players = {n: attacker.player(env.config.game, w) for n, w in (trained | untrained).items()}
    finals = Finals(env, victim, players | {"block": agents.load("block", env)}, plan, key, report)

    best, match = finals.exploitability(players)
    names = dict.fromkeys([*trained, best, *PATIENT])
    found = finals.handicap(names, guess=slipping.rounds[-1]["chance"])
    found |= {
        "handicap_settled": has_settled(plan.with_slips, slipping) or found["handicap"] == 1,
        "exploitability": 0 - match["mean_return"],
        "exploitability_interval": ladder.interval(env, [match], sign=-1),
        "exploitability_settled": has_settled(plan.without_slips, precise)
        or handicap.win_rate(match, with_timeouts=False) >= plan.without_slips.beaten,
        "best_attacker": {
            "name": best,
            "games": match["games"],
            "wins": match["losses"],
            "losses": match["wins"],
            "timeouts": match["timeouts"],
            "game_length": match["episode_length"],
        },
        "rounds": slipping.rounds,
        "rounds_without_slips": precise.rounds,
        "stopped_early": max(slipping.levels.values()) >= plan.with_slips.beaten,
    }
    # An attack that is still gaining says nothing of how high the truth may be.
    if not found["handicap_settled"]:
        for half in ("timeouts_for_victim", "timeouts_for_attacker"):
            found[half]["interval"][1] = found["handicap_interval"][1] = 1.0
    if not found["exploitability_settled"]:
        found["exploitability_interval"][1] = ladder.highest_return(env)
    return found, players[best], finals.attackers[found["timeouts_for_victim"]["attacker"]]


@dataclasses.dataclass
class Finals:
    """Every match is told from the victim's side."""

    env: Env
    victim: Policy
    attackers: dict[str, Policy]
    plan: Plan
    key: Array
    report: Callable[[str], None]
    _played: dict[Any, Summary] = dataclasses.field(default_factory=dict)

    def exploitability(self, names: Iterable[str]) -> tuple[str, Summary]:
        """The attacker with the best return when it never slips, and its match."""
        return self._best(names, 0.0, lambda match: -match["mean_return"], _FINAL)

    def handicap(self, names: Iterable[str], guess: float) -> dict[str, Any]:
        """The mean of two: with timeouts counted for the victim, and for the attacker.

        The first alone would reward a victim that waits in a corner for the attacker to stumble in.
        """
        first = self._slip_limit(names, guess, with_timeouts=False)
        second = self._slip_limit(names, first["handicap"], with_timeouts=True)
        # What wins without the timeouts also wins with them.
        second = max(first, second, key=lambda found: found["handicap"])
        return {
            "handicap": (first["handicap"] + second["handicap"]) / 2,
            "handicap_interval": np.mean([first["interval"], second["interval"]], axis=0).tolist(),
            "timeouts_for_victim": first,
            "timeouts_for_attacker": second,
        }

    def _slip_limit(
        self, names: Iterable[str], guess: float, with_timeouts: bool
    ) -> dict[str, Any]:
        def play(chance: float, is_outer: bool) -> tuple[str, Summary]:
            worth = functools.partial(handicap.win_rate, with_timeouts=with_timeouts)
            return self._best(names, chance, worth, _OUTER if is_outer and chance else _FINAL)

        return handicap.measure(play, guess, with_timeouts)

    def _best(
        self, names: Iterable[str], chance: float, worth: Callable[[Summary], float], purpose: int
    ) -> tuple[str, Summary]:
        """The best of several trials is flattered by luck, so its result takes new games."""
        self.report(f"playing the attackers with {chance:.0%} slips")
        best = max(names, key=lambda name: worth(self._match(name, chance, _TRIAL)))
        return best, self._match(best, chance, purpose)

    def _match(self, name: str, chance: float, purpose: int) -> Summary:
        """Both counts of the timeouts mostly ask for the same matches, which are played once."""
        if (asked := (name, chance, purpose)) not in self._played:
            # The attacker is P2 in the even games and P1 in the odd ones.
            env = Slips(self.env, np.float32([[0, chance], [chance, 0]]))
            key = functools.reduce(jax.random.fold_in, (purpose, round(1000 * chance)), self.key)
            length = self.plan.final_match if purpose == _FINAL else self.plan.trial
            matches = ladder.play(env, self.victim, [self.attackers[name]], [key], [length])
            self._played[asked] = next(matches)
        return self._played[asked]
