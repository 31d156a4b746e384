"""Trains the attackers in rounds, after each of which only the leaders go on."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
from jax import Array

from footsies_jax.agents import NetworkPolicy, Policy
from footsies_jax.agents.opening import Opened
from footsies_jax.benchmark.score import attack, rollouts, trials
from footsies_jax.benchmark.score.portfolio import Candidate
from footsies_jax.benchmark.score.protocol import EXPLOITED, MILLION, Plan, Round, TrialLength
from footsies_jax.env import Env

SHARPNESS = 8.0  # multiplies an attacker's logits in its trials
STUCK = 0.05  # with this share of timeouts in a trial, it is tried unsharpened too
TRIAL_EVERY = MILLION  # timesteps; a learner wanders, so its best snapshot need not be its last
FINALISTS = 5
FINAL_SHARPNESS = (1.0, 8.0, 40.0)
FINAL_TRIAL = 3  # times as long as the others


class Snapshot(NamedTuple):
    """An attacker as it stood at one trial."""

    candidate: Candidate
    timesteps: int
    policy: NetworkPolicy
    sharpness: float = 1.0
    trial: trials.Trial = trials.Trial(0.0, 1.0)

    def player(self) -> Policy:
        """As it is measured and kept: in float32, and with its opening if it has one."""
        policy = attack.sharpened(self.policy, self.sharpness)
        policy = policy.replace(network=policy.network.clone(bfloat16=False))
        return Opened(self.candidate.opening, policy) if self.candidate.opening.steps else policy


class Learner:
    """One candidate's training so far."""

    def __init__(self, candidate: Candidate) -> None:
        self.candidate, self.attacker = candidate, attack.init(candidate.policy)
        self.timesteps = 0
        self.snapshots: list[Snapshot] = []

    def update(self, env: Env, victim: Policy, stage: Round, key: Array) -> None:
        """Play one rollout and learn from it."""
        candidate = self.candidate
        imitates = self.timesteps < candidate.taught_for
        teacher = candidate.teacher if imitates else candidate.opening
        players = rollouts.Players(self.attacker.policy, victim, teacher)
        if self.timesteps in (0, candidate.taught_for):
            self.games = rollouts.new_games(env, players)
        settings = candidate.settings.annealed(stage.annealing)._replace(imitation=float(imitates))
        self.games, *played = rollouts.collect(
            env, players, self.games, key, settings.exploring_starts, settings.horizon
        )
        self.attacker = attack.learn(
            self.attacker, *played, settings, stage.learning_rate, _knockout(env)
        )
        self.attacker.steps.block_until_ready()  # or the progress shown runs ahead of the work
        self.timesteps += rollouts.GAMES * rollouts.STEPS

    def snapshot(self) -> Snapshot:
        averaged = self.attacker.policy.replace(params=self.attacker.average)
        return Snapshot(self.candidate, self.timesteps, averaged)


class Tournament:
    """Call `train`, and then `choose_winner`."""

    def __init__(
        self, env: Env, victim: Policy, candidates: Sequence[Candidate], plan: Plan, key: Array
    ) -> None:
        self._env, self._victim, self._plan, self._keys = env, victim, plan, _keys(key)
        self._learners = list(map(Learner, candidates[: plan.rounds[0].attackers]))

    @property
    def timesteps(self) -> int:
        return sum(learner.timesteps for learner in self._learners)

    def train(self, report: Callable[[int, str], None]) -> list[dict[str, Any]]:
        """Play the rounds until the victim falls. Returns the leader's return after each.

        Args:
            report: Told the timesteps so far, and who is training.
        """
        leaders = self._learners
        curve: list[dict[str, Any]] = []
        for stage in self._plan.rounds:
            leaders = leaders[: stage.attackers]
            best = f"; best so far {curve[-1]['return']:+.1f}" if curve else ""
            for learner in leaders:
                while learner.timesteps < stage.timesteps:
                    learner.update(self._env, self._victim, stage, next(self._keys))
                    report(self.timesteps, learner.candidate.name + best)
                    if learner.timesteps == stage.timesteps or learner.timesteps % TRIAL_EVERY == 0:
                        learner.snapshots.append(self._evaluate(learner.snapshot()))
            leaders.sort(key=self._standing, reverse=True)

            # The best of many trials is flattered by luck, so the curve takes a new one.
            leader = self._best_snapshots()[0]
            found = _return(self._trial(leader, leader.sharpness))
            curve.append(
                {"timesteps_each": stage.timesteps, "timesteps": self.timesteps, "return": found}
            )
            if found >= EXPLOITED * _knockout(self._env):
                break
        return curve

    def choose_winner(self) -> Snapshot:
        """The best snapshot, and then its best sharpness, by longer trials."""
        finalists = self._best_snapshots()[:FINALISTS]
        best = max((self._trial(one, one.sharpness, FINAL_TRIAL) for one in finalists), key=_return)
        others = (sharpness for sharpness in FINAL_SHARPNESS if sharpness != best.sharpness)
        return max(best, *(self._trial(best, other, FINAL_TRIAL) for other in others), key=_return)

    def attackers(self) -> list[dict[str, Any]]:
        """Each one's returns in its trials, ready for JSON."""
        return [
            {
                "name": learner.candidate.name,
                "timesteps": learner.timesteps,
                "trials": list(map(_return, learner.snapshots)),
            }
            for learner in self._learners
        ]

    def _trial(self, snapshot: Snapshot, sharpness: float, times: int = 1) -> Snapshot:
        policy = attack.sharpened(snapshot.policy, sharpness)
        players = rollouts.Players(policy, self._victim, snapshot.candidate.opening)
        length = TrialLength(*(times * limit for limit in self._plan.trial))
        trial = trials.trial(self._env, players, next(self._keys), length)
        return snapshot._replace(trial=trial, sharpness=sharpness)

    def _evaluate(self, snapshot: Snapshot) -> Snapshot:
        """An attacker with no randomness is at its best, unless it gets stuck in a loop."""
        sharp = self._trial(snapshot, SHARPNESS)
        if sharp.trial.timeouts < STUCK:
            return sharp
        return max(sharp, self._trial(snapshot, 1.0), key=_return)

    def _standing(self, learner: Learner) -> tuple[bool, float]:
        is_spared = learner.candidate.slow_starter and learner.timesteps < self._plan.grace
        return is_spared, max(map(_return, learner.snapshots))

    def _best_snapshots(self) -> list[Snapshot]:
        snapshots = (snapshot for learner in self._learners for snapshot in learner.snapshots)
        return sorted(snapshots, key=_return, reverse=True)


def _return(snapshot: Snapshot) -> float:
    return snapshot.trial.mean_return


def _knockout(env: Env) -> float:
    return env.config.win_reward_scaling_coeff or 1.0


def _keys(key: Array) -> Iterator[Array]:
    for block in itertools.count():
        yield from jax.random.split(jax.random.fold_in(key, block), 64)
