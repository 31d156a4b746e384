"""A `MemoryPolicy` that also remembers the whole game, so that it can tell opponents apart.

Stored weights depend on the order and scale of these features, so neither may change.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.agents.memory import HABIT_STEPS, WATCHED_MOVES, Memory, MemoryPolicy
from footsies_jax.config import GameConfig
from footsies_jax.game.moves import Move
from footsies_jax.obs import unpadded_names, without_padding

RANGES = (0.0, 2.2, 2.8, 3.4, np.inf)  # the edges of four bands of distance
KINDS = int(Move.N_ATTACK) + 1  # standing, two walks, two dashes, and any attack
PRIOR_STEPS = 4  # keeps a band's first few steps from looking like a habit
CLOCK_UNITS = 8  # one for each doubling of the game's age, from 2 steps to 512
NEW_ACTION_HANDICAP = 3.0  # in logits

_NEAR, _FAR = (np.array(edges, "f4").repeat(KINDS) for edges in (RANGES[:-1], RANGES[1:]))
_KIND = np.tile(np.arange(KINDS, dtype="f4"), len(RANGES) - 1)


class LongMemory(NamedTuple):
    """Made of past observations alone."""

    recent: Memory
    own_habits: Array  # float32[WATCHED_MOVES]: what the opponent has lately seen it do
    steps: Array  # float32[]
    visits: Array  # float32[bands * KINDS]: steps spent in each band, once for each kind
    tendencies: Array  # float32[bands * KINDS]: the share of them in each kind of opposing move


class LongMemoryPolicy(MemoryPolicy):
    """Adds to the end of the input its own habits, a clock, and the opponent's play by distance."""

    def init(self) -> LongMemory:  # type: ignore[override]
        zeros = jnp.zeros(len(_KIND), jnp.float32)
        own_habits = jnp.zeros(WATCHED_MOVES, jnp.float32)
        return LongMemory(super().init(), own_habits, jnp.float32(0), zeros, zeros)

    @property
    def input_names(self) -> list[str]:
        return [
            *super().input_names,
            *(f"own_habit_{Move(move).name.lower()}" for move in range(WATCHED_MOVES)),
            *(f"clock_{n}" for n in range(CLOCK_UNITS)),
            *(f"opponent_tendency_{n}" for n in range(len(_KIND))),
        ]

    def perceive(self, carry: LongMemory, obs: Array) -> tuple[LongMemory, Array]:  # type: ignore[override]
        recent, features = super().perceive(carry.recent, obs)
        names, obs = unpadded_names(self.config), without_padding(self.config, obs)
        own, theirs = (
            obs[names.index(f"{who}_move_stand") :][:WATCHED_MOVES] for who in ("own", "opponent")
        )
        own_habits = carry.own_habits + (own - carry.own_habits) / HABIT_STEPS

        steps = carry.steps + 1
        clock = jnp.clip(jnp.log2(steps) - 1 - np.arange(CLOCK_UNITS, dtype="f4"), 0, 1)

        # -1 while the opponent is in a move that it did not choose.
        kind = sum(min(move + 1, KINDS) * theirs[move] for move in range(WATCHED_MOVES)) - 1
        distance = 8 * obs[names.index("distance")]
        counted = (distance >= _NEAR) & (distance < _FAR) & (kind >= 0)
        visits = carry.visits + jnp.float32(counted)
        surprise = jnp.where(counted, jnp.float32(kind == _KIND) - carry.tendencies, 0)
        tendencies = carry.tendencies + surprise / (visits + PRIOR_STEPS)

        features = jnp.concatenate([features, 2 * own_habits, clock, 2 * tendencies])
        return LongMemory(recent, own_habits, steps, visits, tendencies), features


def lengthened(
    policy: MemoryPolicy, config: GameConfig, kind: type[LongMemoryPolicy] = LongMemoryPolicy
) -> LongMemoryPolicy:
    """The same player, with a long memory and fitted to `config`, ready to be trained on.

    Inputs that it did not have get no weight, and new actions start out unlikely.
    """
    network = policy.network.clone(num_actions=config.num_actions)
    longer = kind(None, network, config)
    layers = jax.tree.map(np.asarray, policy.params["params"])

    rows = dict(zip(policy.input_names, layers["hidden_0"]["kernel"], strict=True))
    unused = np.zeros(network.hidden_size, np.float32)
    layers["hidden_0"]["kernel"] = np.stack([rows.get(n, unused) for n in longer.input_names])

    # Each charge action starts as a rare copy of NONE, which is action 0.
    actions = np.arange(config.num_actions)
    is_new, head = actions >= policy.config.num_actions, layers["policy"]
    source = np.where(is_new, 0, actions)
    bias = head["bias"][source] - np.float32(NEW_ACTION_HANDICAP) * is_new
    layers["policy"] = {"kernel": head["kernel"][:, source], "bias": bias}
    return longer.replace(params=policy.params | {"params": layers})
