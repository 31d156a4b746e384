"""One environment step: delay the actions, play the frames, pay the rewards, reset."""

import jax.numpy as jnp
from jax import Array, lax

from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.game import small
from footsies_jax.game.fighter import forget_spent
from footsies_jax.game.frame import Fighters, knocked_out, play_frame
from footsies_jax.game.hardware import repeat, stored
from footsies_jax.game.inputs import Input
from footsies_jax.game.layout import FULL_GUARD, Seat
from footsies_jax.game.lookup import select_by
from footsies_jax.game.packing import where
from footsies_jax.obs import observe
from footsies_jax.state import Action, State, TimeStep, for_game, initial_state

DIRECTIONS = tuple(("FORWARD" in action.name) - ("BACK" in action.name) for action in Action)


def step(config: EnvConfig, state: State, actions: Array) -> tuple[State, TimeStep]:
    """Advance games of any batch shape by `actions: int[..., 2]`."""
    return step_with_frames(config, state, actions)[:2]


def step_with_frames(
    config: EnvConfig, state: State, actions: Array
) -> tuple[State, TimeStep, Fighters, State]:
    """`step`; both fighters after each frame, along a new first axis; the state before a reset."""
    actions = (
        actions + jnp.zeros_like(state.t, actions.dtype)[..., None]
    )  # sharded as the games are
    invalid = (actions < 0) | (actions >= config.num_actions)
    actions = jnp.where(invalid, 0, actions).astype(jnp.int32)

    state = for_game(config, state)
    after, frames = _play(config, state, actions)
    after, reward = _pay(config, state, after)
    if not config.auto_reset:
        was_over = knocked_out(*state.fighters) | (state.t >= config.max_t)
        after, reward = where(was_over, (state, jnp.zeros_like(reward)), (after, reward))

    terminated, truncated = knocked_out(*after.fighters), after.t >= config.max_t
    # Not sooner, or XLA would work this out again for every reader of those flags.
    after = ended = as_a_step_ends(config, after)
    final_obs = observe(config, ended) if config.return_final_obs else None
    if config.auto_reset:
        after = where(terminated | truncated, initial_state(config), ended)
    after = stored(after)

    rewards = jnp.stack([reward, 0 - reward], axis=-1)  # -reward would give a negative zero
    ts = TimeStep(observe(config, after), rewards, terminated, truncated, invalid, final_obs)
    return after, ts, frames, ended


def submit(config: GameConfig, seat: Seat, action: Array) -> tuple[Seat, Input]:
    """Queue the action chosen now, and turn the one that is due into controls."""
    due = seat.due(action, config.delay_steps)
    toggles_charge = due >= int(Action.SPECIAL_CHARGE)
    attacks = (due >= int(Action.ATTACK)) & ~toggles_charge
    charging = seat.charging ^ toggles_charge
    held = Input(select_by(due, DIRECTIONS, jnp.int32), button=attacks | charging)
    return seat.remember(action).set(charging=charging), held


def with_delays(config: GameConfig, state: State, frames: Array) -> State:
    """Until the game ends, the seats wait only `frames: int[..., 2]`, at most `action_delay`."""
    early = jnp.unstack(config.delay_steps - frames // config.frame_skip, axis=-1)
    seats = (seat.set(early=steps) for seat, steps in zip(state.seats, early, strict=True))
    return state.replace(seats=tuple(seats))


def without_delays(config: GameConfig, state: State) -> State:
    """An ordinary game again, fit to be the start of any other. What is done no longer waits."""
    seats = (seat.keeping(config.delay_steps - seat.early).set(early=0) for seat in state.seats)
    return state.replace(seats=tuple(seats))


def as_a_step_ends(config: GameConfig, state: State) -> State:
    """Leave out all that cannot matter from here on, and in the small game much more."""
    if config.small:
        return state.replace(p1=small.simplify(state.p1), p2=small.simplify(state.p2))
    shared = jnp.minimum(state.p1.busy, state.p2.busy)  # only the difference is observed
    p1, p2 = (forget_spent(each).set(busy=each.busy - shared) for each in state.fighters)
    return state.replace(p1=p1, p2=p2)


def _play(config: GameConfig, state: State, actions: Array) -> tuple[State, Fighters]:
    seat1, held1 = submit(config, state.seats[0], actions[..., 0])
    seat2, held2 = submit(config, state.seats[1], actions[..., 1])
    # Every platform needs this barrier, which hides a freshly reset position; see `add_stride`.
    fighters, held = lax.optimization_barrier((state.fighters, (held1, held2)))
    (p1, p2), frames = repeat(
        lambda now: play_frame(now, held, config.wall), fighters, config.frame_skip
    )
    return State(p1, p2, (seat1, seat2), state.t + 1), frames


def _pay(config: GameConfig, before: State, after: State) -> tuple[State, Array]:
    """P1's reward, a whole number of knockouts plus a whole number of guard rewards."""
    p1_wins, p2_wins = (~after.p2.alive).astype(jnp.int32), (~after.p1.alive).astype(jnp.int32)
    knockouts = p1_wins - p2_wins
    if not config.guard_break_reward:
        return after, knockouts.astype(jnp.float32) * config.win_reward_scaling_coeff

    p1_chips = (after.p2.guard < before.p2.guard).astype(jnp.int32)
    p2_chips = (after.p1.guard < before.p1.guard).astype(jnp.int32)
    chips = p1_chips - p2_chips
    if config.use_reward_budget:
        seat1, seat2 = after.seats
        p1_paid, p2_paid = seat1.guard_rewards + p1_chips, seat2.guard_rewards + p2_chips
        chips -= p1_wins * p1_paid - p2_wins * p2_paid
        seats = seat1.set(guard_rewards=p1_paid), seat2.set(guard_rewards=p2_paid)
        after = after.replace(seats=seats)

    # The few possible sums are worked out in Python, so that each is rounded only once.
    counts = range(-FULL_GUARD - 1, FULL_GUARD + 2)
    sums = [
        wins * config.win_reward_scaling_coeff + count * config.guard_break_reward
        for wins in (-1, 0, 1)
        for count in counts
    ]
    reward = select_by((knockouts + 1) * len(counts) + chips - counts.start, sums, jnp.float32)
    return after, reward
