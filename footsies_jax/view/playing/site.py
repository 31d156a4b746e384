"""The page with the game and its agents translated into it, so that it needs no server."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig
from footsies_jax.replays import frames
from footsies_jax.view.drawing import shapes
from footsies_jax.view.javascript import Module, UntranslatableError
from footsies_jax.view.playing import page
from footsies_jax.view.playing.opponents import AgentState, Opponent

MAX_WEIGHT_BYTES = 2**26  # of one agent


def build(opponents: Sequence[Opponent], seat: int) -> str:
    """The page, with the functions that web/local.js calls for each agent and each game."""
    module = Module()
    configs = list(dict.fromkeys(opponent.config for opponent in opponents))
    functions = {
        "agents": [{} if one.is_human else _agent(module, one, 1 - seat) for one in opponents],
        "games": [_game(module, config) for config in configs],
        "gameOf": [str(configs.index(opponent.config)) for opponent in opponents],
    }
    return page.build(opponents, seat, module.source(functions))


def _game(module: Module, config: GameConfig) -> dict[str, str]:
    def ending(now: frames.Moment, frame: Array) -> Array:
        return shapes.capsules(shapes.ending(now.state.fighters, frame, config.wall))

    begin = functools.partial(frames.begin, config)
    now, humans, actions = jax.eval_shape(begin), np.zeros(2, bool), np.zeros(2, np.int32)
    return {
        "begin": module.function(begin),
        "tick": module.function(functools.partial(frames.tick, config), now, humans, actions),
        "look": module.function(functools.partial(page.look, config), now),
        "ending": module.function(ending, now, np.int32(0)),
    }


def _agent(module: Module, agent: Opponent, seat: int) -> dict[str, str]:
    def decide(
        state: AgentState, now: frames.Moment, lapse: Array
    ) -> tuple[AgentState, Array, Array | None]:
        state, chances = agent.decide(seat, state, now, lapse)
        return state, state.action, chances

    seed, now, lapse = np.uint32(0), frames.begin(agent.config), jnp.float32(0)
    # The types are those of a later state, since the first may hold plain numbers.
    later, *_ = jax.eval_shape(lambda: decide(agent.init(seed), now, lapse))
    try:
        if sum(getattr(x, "nbytes", 0) for x in jax.tree.leaves(agent)) > MAX_WEIGHT_BYTES:
            raise UntranslatableError(f"more than {MAX_WEIGHT_BYTES:,} bytes of weights")
        return {
            "init": module.function(agent.init, seed),
            "decide": module.function(decide, later, now, lapse),
        }
    except UntranslatableError as error:
        raise FootsiesError(
            f"{agent.name} cannot run in a page, because it uses {error}. "
            "It still plays through the server: leave out --export."
        ) from None
