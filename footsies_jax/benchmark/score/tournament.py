"""Trains the attackers in rounds, after each of which only the leaders go on."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
from jax import Array

from footsies_jax.agents import NetworkPolicy, Policy
from footsies_jax.agents.opening import Opened
from footsies_jax.benchmark.score import attack, sparring, trials
from footsies_jax.benchmark.score.portfolio import Entrant
from footsies_jax.benchmark.score.protocol import FALLEN, MILLION, Pace, Plan, Spell
from footsies_jax.env import Env

SHARPNESS = 8.0  # multiplies an attacker's logits in its trials
STUCK = 0.05  # with this share of timeouts in a trial, it is tried unsharpened too
TRIAL_EVERY = MILLION  # timesteps; a learner wanders, so its best form need not be its last
FINALISTS = 5
FINAL_SHARPNESS = (1.0, 8.0, 40.0)
FINAL_TRIAL = 3  # times as long as the others

Report = Callable[[int, str], None]  # (timesteps so far, what is going on)


class Form(NamedTuple):
    """An attacker as it stood at one trial."""

    entrant: Entrant
    timesteps: int
    policy: NetworkPolicy
    sharpness: float = 1.0
    trial: trials.Trial = trials.Trial(0.0, 1.0)

    def player(self) -> Policy:
        """As it is measured and kept: in float32, and with its opening if it has one."""
        policy = attack.sharpened(self.policy, self.sharpness)
        policy = policy.replace(network=policy.network.clone(bfloat16=False))
        return Opened(self.entrant.opening, policy) if self.entrant.opening.steps else policy


class Outcome(NamedTuple):
    winner: Form
    curve: list[dict[str, Any]]
    attackers: list[dict[str, Any]]


@dataclasses.dataclass
class Contender:
    entrant: Entrant
    attacker: attack.Attacker
    games: sparring.Games | None = None
    timesteps: int = 0
    forms: list[Form] = dataclasses.field(default_factory=list)

    def update(self, env: Env, victim: Policy, pace: Pace, key: Array) -> None:
        """Play one rollout and learn from it."""
        entrant, is_pupil = self.entrant, self.timesteps < self.entrant.lesson
        coach = entrant.teacher if is_pupil else entrant.opening
        players = sparring.Players(self.attacker.policy, victim, coach)
        if self.games is None or self.timesteps == entrant.lesson:
            self.games = sparring.new_games(env, players)
        temper = entrant.temper.cooled(pace.heat)._replace(imitation=float(is_pupil))
        self.games, *played = sparring.spar(
            env, players, self.games, key, temper.exploring_starts, temper.horizon
        )
        self.attacker = attack.learn(
            self.attacker, *played, temper, pace.learning_rate, knockout(env)
        )
        self.attacker.steps.block_until_ready()  # or the progress shown runs ahead of the work
        self.timesteps += attack.UPDATE

    def form(self) -> Form:
        return Form(self.entrant, self.timesteps, attack.averaged(self.attacker))


def knockout(env: Env) -> float:
    return env.config.win_reward_scaling_coeff or 1.0


def run(
    env: Env, victim: Policy, entrants: Sequence[Entrant], plan: Plan, key: Array, report: Report
) -> Outcome:
    keys = _keys(key)
    field = [Contender(e, attack.begin(e.policy)) for e in entrants[: plan.rounds[0].attackers]]
    leaders = field
    curve: list[dict[str, Any]] = []

    def spent() -> int:
        return sum(contender.timesteps for contender in field)

    def trial(form: Form, sharpness: float, spell: Spell = plan.trial) -> Form:
        policy = attack.sharpened(form.policy, sharpness)
        players = sparring.Players(policy, victim, form.entrant.opening)
        found = trials.trial(env, players, next(keys), spell)
        return form._replace(trial=found, sharpness=sharpness)

    def judge(form: Form) -> Form:
        """An attacker with no randomness is at its best, unless it gets stuck in a loop."""
        sharp = trial(form, SHARPNESS)
        return sharp if sharp.trial.timeouts < STUCK else max(sharp, trial(form, 1.0), key=_merit)

    def standing(contender: Contender) -> tuple[bool, float]:
        is_spared = contender.entrant.blooms_late and contender.timesteps < plan.grace
        return is_spared, max(map(_merit, contender.forms))

    for attackers, timesteps, pace in plan.rounds:
        leaders = leaders[:attackers]
        best = f"; best so far {curve[-1]['return']:+.1f}" if curve else ""
        for contender in leaders:
            while contender.timesteps < timesteps:
                contender.update(env, victim, pace, next(keys))
                report(spent(), contender.entrant.name + best)
                if contender.timesteps == timesteps or contender.timesteps % TRIAL_EVERY == 0:
                    contender.forms.append(judge(contender.form()))
        leaders.sort(key=standing, reverse=True)

        # The best of many trials is flattered by luck, so the curve takes a new one.
        leader = _best_forms(field)[0]
        found = _merit(trial(leader, leader.sharpness))
        curve.append({"timesteps_each": timesteps, "timesteps": spent(), "return": found})
        if found >= FALLEN * knockout(env):
            break

    report(spent(), "choosing the winner")
    longer = Spell(*(FINAL_TRIAL * limit for limit in plan.trial))
    finalists = (trial(form, form.sharpness, longer) for form in _best_forms(field)[:FINALISTS])
    chosen = max(finalists, key=_merit)
    others = (
        trial(chosen, other, longer) for other in FINAL_SHARPNESS if other != chosen.sharpness
    )
    winner = max(chosen, *others, key=_merit)
    table = [
        {"name": c.entrant.name, "timesteps": c.timesteps, "trials": [*map(_merit, c.forms)]}
        for c in field
    ]
    return Outcome(winner, curve, table)


def _merit(form: Form) -> float:
    return form.trial.mean_return


def _best_forms(field: Sequence[Contender]) -> list[Form]:
    forms = (form for contender in field for form in contender.forms)
    return sorted(forms, key=_merit, reverse=True)


def _keys(key: Array) -> Iterator[Array]:
    for block in itertools.count():
        yield from jax.random.split(jax.random.fold_in(key, block), 64)
