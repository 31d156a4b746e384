"""Value iteration for the attacker's decisions against one victim."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax.agents import Policy
from footsies_jax.benchmark.solver.graph import REWARDS, Group, graph
from footsies_jax.benchmark.solver.states import ACTIONS, CHUNK, ENV, all_states, placed
from footsies_jax.checks import FootsiesError
from footsies_jax.game.frame import Fighters
from footsies_jax.game.hardware import stored

GAMMA = 0.99
ROUNDING = 1e-5  # ten of float32's steps at a value of 10: the most that one sweep can add
SWEEPS = 8  # in one compiled call


class Return(NamedTuple):
    """The attacker's best, from the start."""

    by_seat: np.ndarray  # float32[2]: with the attacker as P1, and as P2
    error: float  # a bound, for each seat


class Solver:
    """Each `solve` starts from the values that the last one left."""

    def __init__(self, victim: Policy) -> None:
        self.probabilities = _probabilities(victim)
        self._groups = _groups_on_device()
        self._weights = [_weights(self.probabilities, group.view) for group in self._groups]
        self.values = jnp.append(jnp.zeros(sum(len(g.turn) for g in self._groups), "f4"), REWARDS)

    def solve(self, slip: float, is_enough: Callable[[Return], bool]) -> Return:
        """Sweep until `is_enough`, with this chance that an attacker's choice is made at random."""
        _, turn_of, outcomes = graph()
        openings = outcomes[turn_of[:, 0, 0], 0]  # in the first step, both do nothing
        while True:
            self.values, change = _sweep(self._groups, self._weights, self.values, np.float32(slip))
            # A sweep is a contraction, so its largest change bounds what is left.
            error = (GAMMA * float(change) + ROUNDING) / (1 - GAMMA)
            first = np.asarray(self.values[openings])
            found = Return((1 - slip) * first.max(axis=1) + slip * first.mean(axis=1), error)
            if is_enough(found) or change <= ROUNDING:
                return found

    def choices(self) -> np.ndarray:
        """int8, shaped as `values`: the best action at each decision."""
        pairs = zip(self._groups, self._weights, strict=True)
        best = [_best_choices(group, weights, self.values) for group, weights in pairs]
        return np.concatenate([*best, np.zeros(len(REWARDS), np.int8)])


def _probabilities(victim: Policy) -> np.ndarray:
    """float32[the victim's seat, state, its waiting action, its choice]."""
    fighters, states = all_states().fighters, len(all_states().successor)
    chunks = np.resize(np.arange(states), (-(-states // CHUNK), CHUNK))
    with jax.default_matmul_precision("highest"):  # in TF32 it would be another victim
        parts = [_choose(victim, jax.tree.map(lambda x, at=at: x[at], fighters)) for at in chunks]
    found = np.concatenate(parts)[:states].transpose(2, 0, 1, 3)
    if not np.isfinite(found).all():
        raise FootsiesError(
            "In some states, this policy's logits are NaN or have no finite maximum."
        )
    return np.ascontiguousarray(found)


@jax.jit
def _choose(victim: Policy, fighters: Fighters) -> Array:
    def seen(fighters: Fighters, waiting: Array) -> Array:
        return ENV.observe(placed(fighters, (waiting, waiting)))  # each sees only its own

    obs = jax.vmap(jax.vmap(seen, (None, 0)), (0, None))(fighters, jnp.arange(ACTIONS))
    logits = jax.vmap(lambda obs: victim.logits(victim.init(), obs)[1])(lax.collapse(obs, 0, 3))
    return jax.nn.softmax(logits.astype(jnp.float32)).reshape(*obs.shape[:3], ACTIONS)


@functools.cache
def _groups_on_device() -> tuple[Group, ...]:
    return jax.device_put(graph().groups)


@jax.jit
def _weights(probabilities: Array, view: Array) -> list[Array]:
    return [_take(column, view) for column in probabilities.reshape(-1, ACTIONS).T]


def _take(table: Array, index: ArrayLike) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _action_values(group: Group, weights: list[Array], values: Array) -> list[Array]:
    """For each choice, float32[decisions].

    Written a column at a time, this is one vectorised loop on a CPU, and ten times as fast as a
    product of gathered matrices.
    """
    later = stored(_take(values, group.outcomes))

    def expected(choice: int) -> Array:
        terms = (w * _take(later[:, b, choice], group.turn) for b, w in enumerate(weights))
        return GAMMA * functools.reduce(jnp.add, terms)

    return list(map(expected, range(later.shape[-1])))


@jax.jit
def _sweep(
    groups: tuple[Group, ...], weights: list[list[Array]], values: Array, slip: Array
) -> tuple[Array, Array]:
    """The values after some sweeps, and the largest change in the last of them."""

    def backed_up(group: Group, weights: list[Array], values: Array) -> Array:
        each = _action_values(group, weights, values)
        return stored(
            (1 - slip) * functools.reduce(jnp.maximum, each) + slip * sum(each) / len(each)
        )

    def sweep(values: Array, _: None) -> tuple[Array, Array]:
        parts = (backed_up(*pair, values) for pair in zip(groups, weights, strict=True))
        after = jnp.concatenate([*parts, REWARDS])
        return after, jnp.abs(after - values).max()

    values, changes = lax.scan(sweep, values, length=SWEEPS)
    return values, changes[-1]


@jax.jit
def _best_choices(group: Group, weights: list[Array], values: Array) -> Array:
    return jnp.stack(_action_values(group, weights, values)).argmax(axis=0).astype(jnp.int8)
