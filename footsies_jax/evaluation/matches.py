"""Plays a fixed number of games between two policies, each to its end."""

import functools
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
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
from footsies_jax.config import EnvConfig
from footsies_jax.env import Env, check_bare
from footsies_jax.evaluation.lineups import Duel, Lineup
from footsies_jax.game.enums import ArrayEnum
from footsies_jax.game.fighter import is_free
from footsies_jax.game.frame import Fighters
from footsies_jax.game.layout import Fighter
from footsies_jax.game.moves import Move
from footsies_jax.game.packing import where
from footsies_jax.state import State
from footsies_jax.step import step_with_frames, with_delays
from footsies_jax.wrappers import Delays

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


class _Lanes(NamedTuple):
    """The games in progress. When one ends, its lane takes the next game of the same match."""

    game: Array  # int32[matches, lanes of each]; `games` or more once none are left
    state: State
    obs: Array
    carries: Carry
    returns: Array
    move_uses: Array


class _Progress(NamedTuple):
    lanes: _Lanes
    match: Match  # all the matches, end to end
    keys: Array  # [matches, games]
    delays: Array | None  # int32[matches, 2]: A's and B's, in frames


def play(
    env: Env,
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
        delays: A's and B's action delay in frames, up to `env`'s. Each takes its own to both seats.
        record: Keep the actions of this many games, from the first, for replays.
        watch: Told every so often how many games have ended, unless the match is being traced.
    """
    games = checks.integer("games", games, 1, MAX_GAMES)
    check_players(env, (a, b))
    note_other_game(env, (a, b))
    checks.integer("record", record, 0, min(games, MAX_RECORDED_STEPS // env.config.max_t))
    frames = None if delays is None else checked_delays(env, delays, 2)[None]
    if record and delays is not None:
        raise FootsiesError("A replay has one action delay, so leave out `delays` or `record`.")
    if frames is not None:
        a, b = map(for_delay, (a, b), frames[0])
    return play_lineup(env, Duel(a, b), key[None], games, record, delays=frames, watch=watch)


def check_players(env: Env, players: Sequence[Policy]) -> None:
    check_bare(env, "A match", " To give each policy its own delay, pass `delays`.")
    for player in players:
        check_fits(player, env)


def note_other_game(env: Env, players: Iterable[Policy]) -> None:
    if any(game.small != env.config.small for game in filter(None, map(settings_of, players))):
        theirs, here = ("standard", "small") if env.config.small else ("small", "standard")
        checks.note(f"{OTHER_GAME} {theirs} game plays here in the {here} one.")


def checked_delays(env: Env, delays: Any, players: int) -> Array:
    if (shape := jnp.asarray(delays).shape) != (players,):
        raise FootsiesError(f"delays must have one for each of {players} policies, not {shape}.")
    return jnp.stack([Delays(env, frames).frames for frames in delays])


def play_lineup(
    env: Env,
    lineup: Lineup,
    keys: Array,
    games: int,
    record: int = 0,
    *,
    delays: Array | None = None,
    watch: Callable[[int], object],
) -> Match:
    """A match for each of `keys`, side by side. They are returned end to end, as one."""
    config = env.replace(auto_reset=True).config
    start = config, lineup, keys, games, count_lanes(games), record, delays
    if _is_being_traced(lineup, keys, delays):
        return _advance(config, lineup, varying(_begin(*start), like=(lineup, keys, delays)), None)[
            0
        ].match

    # In stretches of a fraction of a second, between which Python sees Ctrl-C.
    begin, advance = _compiled()
    progress, steps, finished = begin(*start), 16, 0
    while finished < len(keys) * games:
        began = time.monotonic()
        progress, count = advance(config, lineup, progress, steps)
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
    return (
        jax.jit(_begin, static_argnums=(0, 3, 4, 5), compiler_options=cpu.effort(0)),
        jax.jit(_advance, static_argnums=0, donate_argnums=2, compiler_options=cpu.effort(1)),
    )


def _begin(
    config: EnvConfig,
    lineup: Lineup,
    keys: Array,
    games: int,
    lanes_each: int,
    record: int,
    delays: Array | None,
) -> _Progress:
    num_lanes, total = len(keys) * lanes_each, len(keys) * games
    lanes = _Lanes(
        jnp.tile(jnp.arange(lanes_each, dtype=jnp.int32), (len(keys), 1)),
        *Env(config).reset(num_envs=num_lanes),
        lineup.init(num_lanes),
        jnp.zeros(num_lanes, jnp.float32),
        jnp.zeros((num_lanes, len(Move)), jnp.int32),
    )
    match = Match(
        jnp.zeros(total, jnp.int32),
        jnp.zeros(total, jnp.float32),
        jnp.zeros(total, jnp.int32),
        jnp.zeros((total, len(Move)), jnp.int32),
        jnp.zeros((record, config.max_t, 2), jnp.int8),
        jnp.zeros(total, jnp.int32),
    )
    game_keys = jax.vmap(_fold_each, (0, None))(keys, jnp.arange(games))
    return _Progress(lanes, match, game_keys, delays)


def _advance(
    config: EnvConfig, lineup: Lineup, progress: _Progress, steps: int | None
) -> tuple[_Progress, Array]:
    """Play `steps` steps, or to the end, and count the games that are over."""
    (matches, games), record = progress.keys.shape[:2], len(progress.match.actions)
    of_match = jnp.arange(matches, dtype=jnp.int32)[:, None]

    def goes_on(now: tuple[Array, _Lanes, Match]) -> Array:
        step, lanes, _ = now
        return (lanes.game.min() < games) & (steps is None or step < steps)

    def advance(now: tuple[Array, _Lanes, Match]) -> tuple[Array, _Lanes, Match]:
        step, lanes, match = now
        game, t, a_is_p2 = lanes.game, lanes.state.t, lanes.game.ravel() % 2 == 1

        # Keys depend on the game and its step alone, so the number of lanes changes nothing.
        game_keys = lax.collapse(progress.keys[of_match, jnp.minimum(game, games - 1)], 0, 2)
        keys = jax.vmap(lambda key, t: _fold_each(key, 2 * t + jnp.int32([0, 1])))(game_keys, t)
        carries, actions = lineup.act(lanes.carries, keys, swap_seats(a_is_p2, lanes.obs), t == 0)
        actions = swap_seats(a_is_p2, actions)
        state = lanes.state
        if progress.delays is not None:
            delays = jnp.repeat(progress.delays, game.shape[1], axis=0)
            state = with_delays(config, state, swap_seats(a_is_p2, delays))
        state, ts, frames = step_with_frames(config, state, actions)

        a_before, _ = _from_a_side(a_is_p2, lanes.state.fighters)
        a_frames, b_frames = jax.vmap(_from_a_side, in_axes=(None, 0))(a_is_p2, frames)
        returns = lanes.returns + swap_seats(a_is_p2, ts.reward)[:, 0]
        move_uses = lanes.move_uses + _moves_begun(a_before, a_frames)
        outcome = _outcome(a_frames.alive[-1], b_frames.alive[-1])
        finisher = jnp.where(outcome == Outcome.WIN, _last_special(a_before, a_frames), -1)

        ended = ts.done.reshape(game.shape) & (game < games)
        # Writes past the end are dropped.
        row = jnp.where(ended, of_match * games + game, matches * games).ravel()
        match = Match(
            match.outcome.at[row].set(outcome, mode="drop"),
            match.returns.at[row].set(returns, mode="drop"),
            match.length.at[row].set(t + 1, mode="drop"),
            match.move_uses.at[row].set(move_uses, mode="drop"),
            match.actions.at[game[0], t].set(actions.astype(jnp.int8), mode="drop")
            if record
            else match.actions,
            match.finisher.at[row].set(finisher, mode="drop"),
        )
        next_game = game.max(axis=1, keepdims=True) + jnp.cumsum(ended, axis=1, dtype=jnp.int32)
        lanes = _Lanes(
            jnp.where(ended, next_game, game),
            state,
            ts.obs,
            carries,
            jnp.where(ts.done, 0, returns),
            jnp.where(ts.done[:, None], 0, move_uses),
        )
        return step + 1, lanes, match

    _, lanes, match = lax.while_loop(goes_on, advance, (jnp.int32(0), *progress[:2]))
    return progress._replace(lanes=lanes, match=match), jnp.count_nonzero(match.length)


def _fold_each(key: Array, numbers: Array) -> Array:
    return jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)


def _from_a_side(a_is_p2: Array, fighters: Fighters) -> Fighters:
    return where(a_is_p2, fighters[::-1], fighters)


def _outcome(a_alive: Array, b_alive: Array) -> Array:
    survived = jnp.where(b_alive, Outcome.TIMEOUT, Outcome.WIN)
    fell = jnp.where(b_alive, Outcome.LOSS, Outcome.DRAW)
    return jnp.where(a_alive, survived, fell).astype(jnp.int32)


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
