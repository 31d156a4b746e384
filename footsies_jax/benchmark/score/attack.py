"""One round of the attackers' training: explorers side by side, all with one chance of a slip."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from footsies_jax import training
from footsies_jax._internal import cpu
from footsies_jax.agents import NetworkPolicy, Params, Policy
from footsies_jax.baselines import explorer
from footsies_jax.benchmark.score.protocol import Round
from footsies_jax.checks import DivergedError
from footsies_jax.config import GameConfig
from footsies_jax.evaluation.lineups import shape_of
from footsies_jax.training.branching import side_by_side

AVERAGING = 0.9  # at each update: of the weights, and of the count of wins
FIRST_CHANCE = 0.2
LEAST_CHANCE = 0.05  # with fewer slips it would learn to wait for ever, and never unlearn that
MOST_CHANCE = 0.95
TARGET = 0.46  # of the leader's games won; with averaged and sharpened weights it wins half
GAIN = 1.0  # from its share of wins above that, to the logarithm of the chance
PRIOR_GAMES = 20  # keeps a few games from looking like a trend


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Config(explorer.Config):
    """Every setting that an update reads, so that editing a script's presets moves no score."""

    num_envs: int = 1024
    rollout_length: int = 32
    update_epochs: int = 1
    num_minibatches: int = 8
    max_grad_norm: float = 0.5
    final_entropy_coef: float | None = None
    gamma: float = 0.9997
    gae_lambda: float = 0.88
    clip_eps: float = 0.2
    value_coef: float = 2.0
    advantage_floor: float | None = 0.02
    exploring_starts: float = 0.0
    timeout_cost: float = 0.0
    horizon: int | None = 448
    slip_chance: float | None = 0.0
    memory: Any = "long"
    soap: bool = True

    def learning_rate_at(self, step: Any) -> Any:
        return self.learning_rate  # which falls from round to round instead


class _Tally(NamedTuple):
    """Wins and games, as float32[..., 2]."""

    latest: Array  # in the last update
    recent: Array  # with older updates counting for less

    @property
    def win_rate(self) -> Array:
        return self.recent[..., 0] / (self.recent[..., 1] + PRIOR_GAMES)


class _Attacker(NamedTuple):
    state: explorer.TrainState
    average: Params  # of the recent weights, which plays better than the latest
    tally: _Tally


class Trained(NamedTuple):
    weights: dict[str, Params]  # the leader first
    win_rates: dict[str, float]  # towards the end of the round
    chance: float


def train(
    game: GameConfig,
    victim: Policy,
    weights: dict[str, Params],
    stage: Round,
    chance: float,
    key: Array,
    report: Callable[[int], None],
) -> Trained:
    """Train the first of `weights`. The chance follows their leader, unless it is 0.

    Args:
        report: Told the timesteps of each update, once the next is under way.
    """
    weights = dict(list(weights.items())[: stage.attackers])
    keys = np.asarray(jax.random.key_data(jax.random.split(key, len(weights))))
    starts = dict(zip(weights, zip(weights.values(), keys, strict=True), strict=True))
    groups = _groups(weights)
    batches = [_begin(game, victim, _stacked([starts[name] for name in names])) for names in groups]

    now, timesteps = jnp.float32(chance), _Config().batch_timesteps
    settings = {"learning_rate": stage.learning_rate, "entropy_coef": stage.entropy_coef}
    for _ in range(stage.timesteps // timesteps):
        batches = [_update(game, victim, settings | {"slip_chance": now}, each) for each in batches]
        before, now = now, _follow_leader(now, [batch.tally for batch in batches])
        before.block_until_ready()  # so the device always has work, and Ctrl-C is still seen
        report(len(weights) * timesteps)

    win_rates = {}
    for names, batch in zip(groups, batches, strict=True):
        average, tally = jax.device_get((batch.average, batch.tally))
        for n, name in enumerate(names):
            weights[name] = jax.tree.map(operator.itemgetter(n), average)
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(weights[name])):
                raise DivergedError(
                    f"The weights of the attacker {name!r} turned NaN or infinite, which would "
                    "flatter the policy. Score it with another --seed."
                )
            win_rates[name] = float(tally.win_rate[n])
    order = sorted(weights, key=lambda name: -win_rates[name])
    return Trained({name: weights[name] for name in order}, win_rates, float(now))


def player(game: GameConfig, weights: Params, sharpness: float) -> NetworkPolicy:
    """With its logits multiplied: randomness helps it learn, but a best response needs none."""
    layers = weights["params"]
    head = {name: sharpness * array for name, array in layers["policy"].items()}
    return training.as_policy(_config(game, weights), {"params": layers | {"policy": head}})


def _config(game: GameConfig, weights: Params, **settings: Any) -> explorer.Config:
    knockout, layers = game.win_reward_scaling_coeff or 1.0, weights["params"]
    return _Config(
        game=game,
        hidden_size=layers["hidden_0"]["bias"].shape[-1],
        hidden_layers=len(layers) - 2,  # all but the two heads
        bfloat16=cpu.has_bfloat16(),
        reward_scale=1 / knockout,
        **settings,
    )


def _groups(weights: dict[str, Params]) -> list[list[str]]:
    """Networks of one shape make one batch. A CPU takes one network at a time."""
    alike = collections.defaultdict(list)
    for name, each in weights.items():
        alike[name if jax.default_backend() == "cpu" else shape_of(each)].append(name)
    return list(alike.values())


def _stacked(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@functools.partial(jax.jit, static_argnums=0)
def _begin(game: GameConfig, victim: Policy, starts: tuple[Params, Array]) -> _Attacker:
    def begin(start: tuple[Params, Array]) -> _Attacker:
        weights, key = start
        config, (key, games_key) = _config(game, weights), jax.random.split(key)
        learner = training.Learner(weights, config.optimizer.init(weights))
        state = explorer.TrainState(learner, explorer.new_games(victim, config, games_key), key)
        return _Attacker(state, weights, _Tally(*jnp.zeros((2, 2), jnp.float32)))

    return side_by_side(begin, starts)


@functools.partial(jax.jit, static_argnums=0)
def _update(game: GameConfig, victim: Policy, settings: dict[str, Any], batch: _Attacker) -> Any:
    def update(attacker: _Attacker) -> _Attacker:
        config = _config(game, attacker.average, **settings)
        state, metrics = explorer.update(victim, config, attacker.state, jnp.int32(0))
        average = optax.incremental_update(state.learner.params, attacker.average, 1 - AVERAGING)
        latest = jnp.stack([metrics["games_won"], metrics["games"]])
        return _Attacker(state, average, _Tally(latest, AVERAGING * attacker.tally.recent + latest))

    return side_by_side(update, batch)


@jax.jit
def _follow_leader(chance: Array, tallies: Sequence[_Tally]) -> Array:
    tally = jax.tree.map(lambda *batches: jnp.concatenate(batches), *tallies)
    wins, games = tally.latest[tally.win_rate.argmax()]
    moved = chance * jnp.exp(GAIN * (wins - TARGET * games) / (games + PRIOR_GAMES))
    return jnp.where(chance > 0, jnp.clip(moved, LEAST_CHANCE, MOST_CHANCE), 0)
