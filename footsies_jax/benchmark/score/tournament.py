"""Trains the attackers in rounds, after each of which only the leaders go on."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from footsies_jax import agents
from footsies_jax.agents import Params, Policy
from footsies_jax.benchmark.score import attack, handicap, ladder, portfolio
from footsies_jax.benchmark.score.protocol import Plan, Round
from footsies_jax.benchmark.score.standings import Standings
from footsies_jax.env import Env
from footsies_jax.evaluation.statistics import Summary

BEATEN = 0.9  # with this chance of a slip, there is nothing left to find
SHARPNESSES = (8.0, 2.0)  # multiply its logits; the sharper can get stuck in a loop
_ROUNDS, _LAST_SPELL, _TRIALS, _FINAL = range(4)


class Finalist(NamedTuple):
    name: str
    policy: Policy


@dataclasses.dataclass
class Tournament:
    """Call `train`, and then `exploitability` and `handicap` with its result.

    Each round starts from weights alone, with new games and a new optimiser. So little has to be
    stored for a score to resume, and it then ends as an unbroken one would.
    """

    env: Env
    victim: Policy
    plan: Plan
    key: Array
    report: Callable[[int, str], None]  # told the timesteps so far, and what is going on
    timesteps: int = 0
    _played: dict[Any, tuple[Policy, Summary]] = dataclasses.field(default_factory=dict)

    def train(self, standings: Standings | None, keep: Callable[[Standings], None]) -> Standings:
        """Play the rounds that are left, until the victim falls. `keep` is told of each."""
        weights, rounds = standings or Standings(self._first_weights, [])
        self.timesteps = rounds[-1]["timesteps"] if rounds else 0
        for number, stage in list(enumerate(self.plan.rounds))[len(rounds) :]:
            chance = rounds[-1]["chance"] if rounds else attack.FIRST_CHANCE
            if chance >= BEATEN:
                break
            key = self._key(_ROUNDS, number)
            weights, win_rates, chance = self._round(weights, stage, chance, key)
            found = {"timesteps": self.timesteps, "chance": chance, "win_rates": win_rates}
            rounds = [*rounds, found]
            keep(Standings(weights, rounds))
        return Standings(weights, rounds)

    def exploitability(self, standings: Standings) -> tuple[Finalist, Summary]:
        """The best attacker after a spell with no slips, and its match, from the victim's side."""
        weights = {name: self._first_weights[name] for name in portfolio.PRECISE}
        finalists = self._finalists(weights)[::2]  # a short spell can also blur an exact habit
        weights |= standings.leader
        for number, stage in enumerate(self.plan.last_spell):
            weights = self._round(weights, stage, 0.0, self._key(_LAST_SPELL, number)).weights
            finalists += self._finalists(weights)
        self.report(self.timesteps, "playing with no slips")
        best = self._best(finalists, 0.0, lambda match: -match["mean_return"])
        return best, self._match(best.policy, 0.0, _FINAL)

    def handicap(self, standings: Standings, rival: Finalist) -> tuple[Finalist, dict[str, Any]]:
        """The mean of two: with timeouts counted for the victim, and for the attacker.

        The first alone would reward a victim that waits in a corner for the attacker to stumble in.
        """
        patient, _ = self._finalists({"veteran, untrained": self._first_weights["veteran"]})
        finalists = [*self._finalists(standings.leader), rival, patient]
        best, first = self._slip_limit(finalists, standings.rounds[-1]["chance"], False)
        finalists = [Finalist("block", agents.load("block", self.env)), patient, best]
        _, second = self._slip_limit(finalists, first["handicap"], True)
        # What wins without the timeouts also wins with them.
        second = max(first, second, key=lambda found: found["handicap"])
        return best, {
            "handicap": (first["handicap"] + second["handicap"]) / 2,
            "handicap_interval": np.mean([first["interval"], second["interval"]], axis=0).tolist(),
            "timeouts_for_victim": first,
            "timeouts_for_attacker": second,
        }

    def _slip_limit(
        self, finalists: list[Finalist], guess: float, with_timeouts: bool
    ) -> tuple[Finalist, dict[str, Any]]:
        best = self._best(finalists, guess, lambda match: handicap.win_rate(match, with_timeouts))

        def play(chance: float, is_outer: bool) -> Summary:
            self.report(self.timesteps, f"playing {best.name} with {chance:.0%} slips")
            return self._match(best.policy, chance, _TRIALS if is_outer else _FINAL)

        return best, {"attacker": best.name} | handicap.measure(play, guess, with_timeouts)

    def _finalists(self, weights: dict[str, Params]) -> list[Finalist]:
        return [
            Finalist(name, attack.player(self.env.config.game, each, sharpness))
            for name, each in weights.items()
            for sharpness in SHARPNESSES
        ]

    def _best(
        self, finalists: list[Finalist], chance: float, worth: Callable[[Summary], float]
    ) -> Finalist:
        """The best of several trials is flattered by luck, so its result must take new games."""
        return max(finalists, key=lambda one: worth(self._match(one.policy, chance, _TRIALS)))

    @functools.cached_property
    def _first_weights(self) -> dict[str, Params]:
        return portfolio.first_weights(self.victim, self.env.config.game)

    def _round(
        self, weights: dict[str, Params], stage: Round, chance: float, key: Array
    ) -> attack.Trained:
        status = f"training {', '.join(list(weights)[: stage.attackers])} from {chance:.0%} slips"

        def report(timesteps: int) -> None:
            self.timesteps += timesteps
            self.report(self.timesteps, status)

        game = self.env.config.game
        return attack.train(game, self.victim, weights, stage, chance, key, report)

    def _match(self, attacker: Policy, chance: float, purpose: int) -> Summary:
        """From the victim's side. Both counts of the timeouts often ask for the same match."""
        slipping = handicap.Slipping(attacker, float(chance))
        key = self._key(purpose, round(1000 * chance))
        length = self.plan.trial if purpose == _TRIALS else self.plan.final_match
        if (asked := (id(attacker), chance, purpose)) not in self._played:
            match = next(ladder.play(self.env, self.victim, [slipping], [key], [length]))
            self._played[asked] = attacker, match  # which keeps its id from being used again
        return self._played[asked][1]

    def _key(self, *path: int) -> Array:
        return functools.reduce(jax.random.fold_in, path, self.key)
