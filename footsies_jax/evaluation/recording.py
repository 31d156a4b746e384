"""Replays out of matches."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from footsies_jax.agents import Policy
from footsies_jax.agents.policy import Carry, logits_key
from footsies_jax.checks import FootsiesError
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.env import Env, env_for
from footsies_jax.evaluation.matches import play, turn_keys
from footsies_jax.evaluation.stacks import Arena, checked_arena
from footsies_jax.evaluation.trajectories import unwrapped
from footsies_jax.game.frame import knocked_out
from footsies_jax.replays.dataset import padded, padded_observations, step_starts
from footsies_jax.replays.frames import Moment, begin
from footsies_jax.replays.replay import Player, Replay
from footsies_jax.state import State
from footsies_jax.step import step_with_frames, submit


def record(
    env: Arena, p1: Policy, p2: Policy, key: Array, names: Sequence[str] = ("P1", "P2")
) -> Replay:
    """Play one round between two policies, and return its replay, with `names` for the seats."""
    if type(env) is Env:
        match = play(env, p1, p2, key, 1, record=1)
        actions = np.asarray(match.actions)[0, : match.length[0]]
        return of_game(env, actions, 0, (p1, p2), names, key)
    game = unwrapped(env, p1, p2, key, 1)
    states, actions = jax.tree.map(lambda leaf: leaf[0], (game.state, game.actions))
    return of_wrapped_game(checked_arena(env).config.game, states, actions, 0, names)


def of_game(
    env: Env,
    actions: Any,
    game: int,
    policies: Sequence[Policy | None],
    names: Sequence[str],
    key: Array | None,
) -> Replay:
    """Game number `game` of the match with this key. `policies` and `names` are A's and B's."""
    sides = (game % 2, 1 - game % 2)
    replay = Replay.from_actions(env, actions, [names[side] for side in sides])
    obs, players = padded_observations(env, step_starts(replay)), list(replay.players)
    for seat, side in enumerate(sides):
        policy = policies[side]
        if policy and (policy.samples_logits if key is None else policy.has_probabilities):
            own_key = jax.random.key(0) if key is None else jax.random.fold_in(key, game)
            along = _along_round(replay.config, policy, own_key, side, obs[:, seat])
            chances = np.asarray(along)[: len(actions)]
            players[seat] = dataclasses.replace(players[seat], probabilities=chances)
    return Replay(replay.config, tuple(players))


def of_wrapped_game(
    config: GameConfig, states: State, actions: np.ndarray, game: int, names: Sequence[str]
) -> Replay:
    """From the states and actions of `unwrapped`. An ordinary replay, if that plays the same."""
    players = tuple(map(Player, names[:: -1 if game % 2 else 1], actions.T))
    ordinary, shown = Replay(config, players), _WrappedRound(config, players, states=states)
    frames = ((each.frames.state.fighters, each.frames.state.t) for each in (ordinary, shown))
    return ordinary if jax.tree.all(jax.tree.map(np.array_equal, *frames)) else shown


@dataclasses.dataclass(frozen=True, eq=False)
class _WrappedRound(Replay):
    """A round that its actions alone would not give, so it keeps the state before each step."""

    states: State = dataclasses.field(kw_only=True, repr=False)

    @functools.cached_property
    def frames(self) -> Moment:
        actions = np.column_stack([player.actions for player in self.players])
        steps = _frames(env_for(self.config).config, *jax.tree.map(padded, (self.states, actions)))
        steps = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(actions)], steps)
        start = begin(self.config)._replace(state=jax.tree.map(lambda x: x[0], self.states))
        frames = jax.tree.map(lambda first, rest: np.concatenate([[first], *rest]), start, steps)
        # The rest of a step that ends in a knockout only repeats that frame.
        is_kept = knocked_out(*frames.state.fighters).cumsum() <= 1
        return jax.tree.map(lambda leaf: leaf[is_kept], frames)

    def save(self, path: Any) -> NoReturn:
        raise FootsiesError(
            "A replay's file holds only the actions, and this round's wrappers changed its start, "
            "its delays or its fighters. Keep it as a page with fj.view.to_html, or as a GIF."
        )


def probabilities(config: GameConfig, logits: Array) -> Array:
    """float32[num_actions], also for a policy that knows no charge actions."""
    chances = jax.nn.softmax(logits.astype(jnp.float32))
    return jnp.pad(chances, (0, config.num_actions - len(logits)))


@functools.partial(jax.jit, static_argnums=0)
def _along_round(config: GameConfig, policy: Policy, key: Array, side: int, obs: Array) -> Array:
    def step(carry: Carry, now: tuple[Array, Array]) -> tuple[Carry, Array]:
        carry, logits = policy.draw_logits(carry, logits_key(turn_keys(key, now[0])[side]), now[1])
        return carry, probabilities(config, logits)

    return lax.scan(step, policy.init(), (jnp.arange(len(obs), dtype=jnp.int32), obs))[1]


@functools.partial(jax.jit, static_argnums=0)
def _frames(config: EnvConfig, states: State, actions: Array) -> Moment:
    """[steps, frame_skip]."""

    def of_step(index: Array, state: State, actions: Array) -> Moment:
        submitted = map(functools.partial(submit, config), state.seats, actions)
        seats, held = zip(*submitted, strict=True)

        def moment(played: Array, fighters: Any) -> Moment:
            t = state.t + played // config.frame_skip
            now = state.replace(p1=fighters[0], p2=fighters[1], seats=seats, t=t)
            return Moment(now, held, index * config.frame_skip + played)

        counts = 1 + jnp.arange(config.frame_skip, dtype=jnp.int32)
        return jax.vmap(moment)(counts, step_with_frames(config, state, actions)[2])

    return jax.vmap(of_step)(jnp.arange(len(actions), dtype=jnp.int32), states, jnp.int32(actions))
