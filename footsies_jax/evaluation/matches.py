"""Plays a fixed number of games between two policies, each to its end."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax import checks
from footsies_jax._internal import cpu
from footsies_jax._internal.tracing import varying
from footsies_jax.agents.policy import Carry, Policy, settings_of
from footsies_jax.agents.scripted import for_delay
from footsies_jax.agents.seating import swap_seats
from footsies_jax.agents.validation import check_fits
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation.lineups import Duel, Lineup
from footsies_jax.evaluation.stacks import Arena, Stack, checked_arena
from footsies_jax.game.enums import ArrayEnum
from footsies_jax.game.fighter import is_free
from footsies_jax.game.frame import Fighters
from footsies_jax.game.hardware import stored
from footsies_jax.game.layout import Fighter
from footsies_jax.game.moves import Move
from footsies_jax.game.packing import where
from footsies_jax.wrappers import Delays
from footsies_jax.wrappers.base import game_of

OTHER_GAME = "A policy made for the"
MAX_GAMES = 10_000_000
MAX_SEED = 2**32 - 1
MAX_RECORDED_STEPS = 100_000_000
SPECIALS = (Move.N_SPECIAL, Move.B_SPECIAL)  # the only moves that knock out


class Outcome(ArrayEnum):
    """How a game ended, for A. A knockout on the last step is not a timeout."""

    WIN = 0
    LOSS = 1
    DRAW = 2  # a double knockout
    TIMEOUT = 3


class Match(NamedTuple):
    """The games of a match, from A's side. A is P1 in the even games and P2 in the odd ones."""

    outcome: Array  # int32[games], an `Outcome`
    returns: Array  # float32[games]
    length: Array  # int32[games], in steps
    move_uses: Array  # int32[games, len(Move)]: how often A began each move
    actions: Array  # int8[record, max_t, 2]: P1's and P2's choices in the first games
    finisher: Array  # int32[games]: the `Move` with which A won, or -1
    b_returns: Array  # float32[games]: B's, which only a wrapper can make other than `-returns`


class _Lanes(NamedTuple):
    """The games in progress. When one ends, its lane takes the next game of the same match."""

    game: Array  # int32[matches, lanes of each]; `games` or more once none are left
    t: Array  # steps taken; a game may have begun with its clock at any time
    state: Any
    obs: Array
    carries: Carry
    returns: Array  # float32[lanes, 2]: A's and B's
    move_uses: Array


class _Progress(NamedTuple):
    lanes: _Lanes
    match: Match  # all the matches, end to end
    keys: Array  # [matches, games]
    starts: Any  # the state of each game, end to end; None if no lane takes a second game


def play(
    env: Arena,
    a: Policy,
    b: Policy,
    key: Array,
    games: int,
    *,
    delays: ArrayLike | Sequence[int] | None = None,
    record: int = 0,
    watch: Callable[[int], object] = lambda finished: None,
) -> Match:
    """Play `games` games with alternating seats. Pure, so it can be `jit`ted and `vmap`ped.

    Args:
        env: An `Env`, or any wrappers around one that keep both seats.
        delays: A's and B's action delay in frames, up to `env`'s. Each takes its own to both seats.
        record: Keep the actions of this many games, from the first, for replays.
        watch: Told every so often how many games have ended, unless the match is being traced.
    """
    games = checks.integer("games", games, 1, MAX_GAMES)
    check_players(env := checked_arena(env), (a, b))
    note_other_game(env, (a, b))
    checks.integer("record", record, 0, min(games, MAX_RECORDED_STEPS // env.config.max_t))
    if delays is not None:
        frames = checked_delays(env, delays, 2)
        if record:
            raise FootsiesError("A replay has one action delay, so leave out `delays` or `record`.")
        env, a, b = Delays(env, by_seat(frames[None], 2)), *map(for_delay, (a, b), frames)
    return play_lineup(env, Duel(a, b), key[None], games, record, watch=watch)


def check_players(env: Arena, players: Sequence[Policy]) -> None:
    for player in players:
        check_fits(player, Env(env.config))


def note_other_game(env: Arena, players: Iterable[Policy]) -> None:
    if any(game.small != env.config.small for game in filter(None, map(settings_of, players))):
        theirs, here = ("standard", "small") if env.config.small else ("small", "standard")
        checks.note(f"{OTHER_GAME} {theirs} game plays here in the {here} one.")


def checked_delays(env: Arena, delays: Any, players: int) -> Array:
    if (shape := jnp.asarray(delays).shape) != (players,):
        raise FootsiesError(f"delays must have one for each of {players} policies, not {shape}.")
    return jnp.stack([Delays(env, frames).frames for frames in delays])


def by_seat(pairs: Array, games: int) -> Array:
    """From A's and B's number in each match to P1's and P2's in each of their games."""
    a_is_p2 = np.tile(np.arange(games) % 2 == 1, len(pairs))
    return swap_seats(jnp.asarray(a_is_p2), jnp.repeat(pairs, games, axis=0))


def play_lineup(
    env: Arena,
    lineup: Lineup,
    keys: Array,
    games: int,
    record: int = 0,
    *,
    watch: Callable[[int], object],
) -> Match:
    """A match for each of `keys`, side by side. They are returned end to end, as one."""
    stack = Stack.of(env, games)
    start = stack, lineup, keys, games, count_lanes(games) if stack.plain else games, record
    if _is_being_traced(given := (stack.env, lineup, keys)):
        return _advance(stack, lineup, varying(_begin(*start), like=given), None)[0].match

    # In stretches of a fraction of a second, between which Python sees Ctrl-C.
    begin, advance = _compiled()
    progress, steps, finished = begin(*start), 16, 0
    while finished < len(keys) * games:
        began = time.monotonic()
        progress, count = advance(stack, lineup, progress, steps)
        watch(finished := int(count))
        steps *= 2 if time.monotonic() - began < 0.2 else 1
    return progress.match


def _is_being_traced(*arguments: Any) -> bool:
    probe = jax.device_put(0)  # within `jit`, even this is a tracer
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((probe, arguments)))


def count_lanes(games: int) -> int:
    """Few lanes waste little on a last long game; an accelerator needs many to be kept busy."""
    on_cpu = min(max(32, games // 256 * 16), 256)
    return min(games, on_cpu if jax.default_backend() == "cpu" else 4096)


@functools.cache
def _compiled() -> tuple[Callable[..., Any], Callable[..., Any]]:
    # With less effort, a start that is drawn would be rounded otherwise than in a user's program.
    return (
        jax.jit(_begin, static_argnums=(3, 4, 5), compiler_options=cpu.effort(1)),
        jax.jit(_advance, donate_argnums=2, compiler_options=cpu.effort(1)),
    )


def _begin(
    stack: Stack, lineup: Lineup, keys: Array, games: int, lanes_each: int, record: int
) -> _Progress:
    num_lanes, total = len(keys) * lanes_each, len(keys) * games
    rows = jnp.arange(total, dtype=jnp.int32).reshape(len(keys), games)
    if stack.plain:
        starts = jax.tree.map(lambda x: lax.collapse(x, 0, 2), jax.vmap(stack.reset)(keys, rows)[0])
        state = jax.tree.map(lambda leaf: leaf[rows[:, :lanes_each].ravel()], starts)
        obs = stack.env.observe(state)
    else:
        starts, (state, obs) = None, stack.reset(keys[0], rows[0])
    if obs.shape[:-1] != (num_lanes, 2):
        raise FootsiesError(
            f"A match needs both seats of each game, so reset(key, num_envs={games}) must give "
            f"observations of shape ({games}, 2, obs_size), not {obs.shape}."
        )
    lanes = _Lanes(
        jnp.tile(jnp.arange(lanes_each, dtype=jnp.int32), (len(keys), 1)),
        jnp.zeros(num_lanes, jnp.int32),
        state,
        obs,
        lineup.init(num_lanes),
        jnp.zeros((num_lanes, 2), jnp.float32),
        jnp.zeros((num_lanes, len(Move)), jnp.int32),
    )
    match = Match(
        jnp.zeros(total, jnp.int32),
        jnp.zeros(total, jnp.float32),
        jnp.zeros(total, jnp.int32),
        jnp.zeros((total, len(Move)), jnp.int32),
        jnp.zeros((record, stack.env.config.max_t, 2), jnp.int8),
        jnp.zeros(total, jnp.int32),
        jnp.zeros(total, jnp.float32),
    )
    game_keys = jax.vmap(_fold_each, (0, None))(keys, jnp.arange(games))
    return _Progress(lanes, match, game_keys, starts)


def _advance(
    stack: Stack, lineup: Lineup, progress: _Progress, steps: int | None
) -> tuple[_Progress, Array]:
    """Play `steps` steps, or to the end, and count the games that are over."""
    (matches, games), record = progress.keys.shape[:2], len(progress.match.actions)
    of_match = jnp.arange(matches, dtype=jnp.int32)[:, None]

    def rows(game: Array) -> Array:
        """Where these games are when the matches are end to end. An idle lane takes its first."""
        lane = jnp.arange(game.shape[1], dtype=jnp.int32)[None]
        return (of_match * games + jnp.where(game < games, game, lane)).ravel()

    def goes_on(now: tuple[Array, _Lanes, Match]) -> Array:
        step, lanes, _ = now
        return (lanes.game.min() < games) & (steps is None or step < steps)

    def advance(now: tuple[Array, _Lanes, Match]) -> tuple[Array, _Lanes, Match]:
        step, lanes, match = now
        game, t, a_is_p2 = lanes.game, lanes.t, lanes.game.ravel() % 2 == 1

        # Keys depend on the game and its step alone, so the number of lanes changes nothing.
        keys = jax.vmap(turn_keys)(lax.collapse(progress.keys, 0, 2)[rows(game)], t)
        carries, actions = lineup.act(lanes.carries, keys, swap_seats(a_is_p2, lanes.obs), t == 0)
        actions = swap_seats(a_is_p2, actions)
        state, ts, played = stack.step(lanes.state, actions, rows(game))

        a_before, _ = _from_a_side(a_is_p2, game_of(lanes.state).fighters)
        a_frames, b_frames = jax.tree.map(jnp.transpose, _from_a_side(a_is_p2, played.frames))
        rewards = swap_seats(a_is_p2, jnp.float32(ts.reward))
        returns = lanes.returns + rewards
        move_uses = lanes.move_uses + _moves_begun(a_before, a_frames)
        a_alive, b_alive = a_frames.alive[-1], b_frames.alive[-1]
        outcome = _outcome(a_alive, b_alive, ts.terminated, rewards[:, 0] - rewards[:, 1])
        finisher = jnp.where(a_alive & ~b_alive, _last_special(a_before, a_frames), -1)

        ended = ts.done.reshape(game.shape) & (game < games)
        # Writes past the end are dropped.
        row = jnp.where(ended.ravel(), rows(game), matches * games)
        match = Match(
            match.outcome.at[row].set(outcome, mode="drop"),
            match.returns.at[row].set(returns[:, 0], mode="drop"),
            match.length.at[row].set(t + 1, mode="drop"),
            match.move_uses.at[row].set(move_uses, mode="drop"),
            match.actions.at[game[0], t].set(actions.astype(jnp.int8), mode="drop")
            if record
            else match.actions,
            match.finisher.at[row].set(finisher, mode="drop"),
            match.b_returns.at[row].set(returns[:, 1], mode="drop"),
        )
        next_game = game.max(axis=1, keepdims=True) + jnp.cumsum(ended, axis=1, dtype=jnp.int32)
        game, obs = jnp.where(ended, next_game, game), ts.obs
        if stack.plain:
            state = where(ts.done, jax.tree.map(lambda x: x[rows(game)], progress.starts), state)
            obs = stack.env.observe(state := stored(state))
        t, returns, move_uses = jax.tree.map(
            lambda x: where(ts.done, jnp.zeros_like(x), x), (t + 1, returns, move_uses)
        )
        return step + 1, _Lanes(game, t, state, obs, carries, returns, move_uses), match

    _, lanes, match = lax.while_loop(goes_on, advance, (jnp.int32(0), *progress[:2]))
    return progress._replace(lanes=lanes, match=match), jnp.count_nonzero(match.length)


def turn_keys(game_key: Array, t: Array) -> Array:
    """A's and B's key for step `t`. A game's key is its match's, with its number folded in."""
    return _fold_each(game_key, 2 * t + jnp.int32([0, 1]))


def _fold_each(key: Array, numbers: Array) -> Array:
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)


def _from_a_side(a_is_p2: Array, fighters: Fighters) -> Fighters:
    return where(a_is_p2, fighters[::-1], fighters)


def _outcome(a_alive: Array, b_alive: Array, terminated: Array, lead: Array) -> Array:
    """Where a wrapper ends a game with both standing, the greater reward of that step wins it."""
    by_reward = terminated & a_alive & b_alive
    a_stands = jnp.where(by_reward, lead > 0, a_alive)
    b_stands = jnp.where(by_reward, lead < 0, b_alive)
    survived = jnp.where(b_stands, Outcome.TIMEOUT, Outcome.WIN)
    fell = jnp.where(b_stands, Outcome.LOSS, Outcome.DRAW)
    return jnp.where(a_stands, survived, fell).astype(jnp.int32)


def _last_special(before: Fighter, frames: Fighter) -> Array:
    """Not simply the last frame's move: a winner who trades blows ends the round in DAMAGE."""
    moves = jnp.vstack([before.move, frames.move])[::-1]
    latest = jnp.argmax(jnp.isin(moves, jnp.int32(SPECIALS)), axis=0)
    return jnp.take_along_axis(moves, latest[None], axis=0)[0]


def _moves_begun(before: Fighter, frames: Fighter) -> Array:
    """int32[lanes, len(Move)]. A free move that merely loops does not begin again."""
    previous = jax.tree.map(lambda first, rest: jnp.vstack([first, rest[:-1]]), before, frames)
    restarted = (frames.frame < previous.frame) & ~is_free(frames)
    begun = (frames.move != previous.move) | restarted
    uses = jax.nn.one_hot(jnp.where(begun, frames.move, -1), len(Move), dtype=jnp.int32)
    return uses.sum(0, jnp.int32)
