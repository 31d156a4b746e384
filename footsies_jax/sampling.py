"""From one seat's observation back to a whole state. docs/planning.md states the rule."""

import jax
import jax.numpy as jnp
from jax import Array

from footsies_jax.config import EnvConfig
from footsies_jax.game import collisions
from footsies_jax.game.fighter import frames_busy, in_normal_attack, is_blocking, is_free
from footsies_jax.game.frame import FACES_LEFT, FACES_RIGHT
from footsies_jax.game.layout import FULL_CHARGE, TAP_WINDOW, Fighter
from footsies_jax.game.moves import LAST_FRAME, Move
from footsies_jax.game.packing import where
from footsies_jax.obs import unpadded_names, without_padding
from footsies_jax.state import State, initial_state
from footsies_jax.step import as_a_step_ends

Columns = dict[str, Array]  # one fighter's, by their names after "own_" or "opponent_"


class _Dice:
    """Small random integers, as the digits of one word. A hash for each would cost more."""

    def __init__(self, config: EnvConfig, word: Array) -> None:
        self._config, self._word = config, word

    def below(self, count: int) -> Array:
        self._word, digit = self._word // count, self._word % count
        return digit.astype(jnp.int32)

    def coin(self) -> Array:
        return self.below(2) == 1

    def remembers(self) -> Array:
        """A coin for what the small game forgets."""
        return self.coin() & (not self._config.small)

    def frames(self, most: int) -> Array:
        """Those of a whole number of steps, from one step up to `most` frames."""
        skip = min(self._config.frame_skip, most)
        return skip * (1 + self.below(most // skip))


def sample_state(config: EnvConfig, key: Array, obs: Array) -> State:
    """A state for each observation of `obs: float32[..., obs_size]`."""
    columns = jnp.unstack(without_padding(config, obs), axis=-1)
    named = dict(zip(unpadded_names(config), columns, strict=True))
    own, other = (
        {name.removeprefix(who): x for name, x in named.items() if name.startswith(who)}
        for who in ("own_", "opponent_")
    )
    games, is_p1 = obs.shape[:-1], own["faces_right"] > 0.5
    words = jax.random.bits(key, (2, *games, 1 + max(1, config.delay_steps)), jnp.uint32)
    dice, other_dice = (_Dice(config, word[..., 0]) for word in words)
    other |= _guessed_secrets(config, other, other_dice)
    fighters = _fighter(own, dice), _fighter(other, other_dice)

    # Only the difference is seen.
    advantage = _whole(own["advantage"], per=10)
    shared = jnp.minimum(jnp.minimum(*map(frames_busy, fighters)), LAST_FRAME - jnp.abs(advantage))
    ours = fighters[0].replace(busy=shared + jnp.maximum(-advantage, 0))
    theirs = fighters[1].replace(busy=shared + jnp.maximum(advantage, 0))

    p1, p2 = where(is_p1, (ours, theirs), (theirs, ours))
    mine, its = (words[..., 1:] % config.num_actions).astype(jnp.int32)
    mine = jnp.concatenate([mine[..., 1:], _one_hot(own, "chose_")[..., None]], axis=-1)
    state = initial_state(config, games)
    seats = [
        state.seats[0].having_chosen(actions).set(charging=seen["charging"] > 0.5)
        for actions, seen in ((mine, own), (its, other))
    ]
    state = state.replace(p1=p1, p2=p2, seats=tuple(where(is_p1, seats, seats[::-1])))
    if config.use_reward_budget and config.guard_break_reward:
        state = state.replace(guard_rewards=config.full_guard - jnp.stack([p2.guard, p1.guard], -1))
    if config.small:
        return state
    p1, p2 = _alerted(p1, p2, FACES_LEFT, dice), _alerted(p2, p1, FACES_RIGHT, other_dice)
    return as_a_step_ends(config, state.replace(p1=p1, p2=p2))


def _guessed_secrets(config: EnvConfig, seen: Columns, dice: _Dice) -> Columns:
    """The private columns of the opponent's own observation."""
    is_pressed, has_tapped = dice.remembers(), dice.remembers() & (config.frame_skip <= TAP_WINDOW)
    forward = (seen["move_forward"] > 0.5) | (~_retreats(_one_hot(seen, "move_")) & dice.coin())
    secrets = {
        "charge": jnp.where(is_pressed, dice.frames(FULL_CHARGE + config.frame_skip - 1), 0),
        "charging": is_pressed & dice.coin() & config.use_special_charge_action,
        "primed_forward": has_tapped & forward,
        "primed_back": has_tapped & ~forward,
    }
    columns = {name: value.astype(jnp.float32) for name, value in secrets.items()}
    return columns | {"charge": columns["charge"] / FULL_CHARGE}


def _fighter(seen: Columns, dice: _Dice) -> Fighter:
    fighter = Fighter.standing(0, seen["x"].shape).replace(
        x=4 * seen["x"],
        move=_one_hot(seen, "move_"),
        frame=_whole(seen["frame"], per=25),
        guard=_one_hot(seen, "guard_"),
        stun=_whole(seen["stun"], per=10),
        shake=_whole(seen["shake"]),
        connected=seen["connected"] > 0.5,
        velocity_halves=_whole(seen["velocity"], per=2 * 5),
        charge=_whole(seen["charge"], per=FULL_CHARGE),
        tap_direction=_whole(seen["primed_forward"] - seen["primed_back"]),
    )
    is_frozen, is_primed = fighter.stun > 0, fighter.tap_direction != 0
    may_break = is_frozen & is_blocking(fighter) & (fighter.guard == 0)
    must_break = fighter.stun > collisions.GUARD_BREAK_FREEZE // 2  # no other freeze is as long
    cancels = jnp.where(is_frozen, dice.coin(), dice.remembers() & (fighter.frame > 0))
    is_held = jnp.where(is_free(fighter), fighter.move != Move.STAND, dice.remembers())
    length = jnp.where(is_primed, dice.frames(TAP_WINDOW), TAP_WINDOW + 1)
    return fighter.set(
        break_queued=may_break & (must_break | dice.coin()),
        cancel_queued=in_normal_attack(fighter) & (is_frozen | ~fighter.connected) & cancels,
        tap_length=jnp.where(is_held, length, 0),
        tap_age=jnp.where(is_primed & ~is_held, dice.frames(TAP_WINDOW - 1), 0),
    )


def _alerted(fighter: Fighter, attacker: Fighter, sign: int, dice: _Dice) -> Fighter:
    """Threatened, if it holds back where the attack threatens. `sign` is the attacker's."""
    unpushed = collisions.Shifts(*[jnp.zeros_like(fighter.x)] * 2)
    is_near = collisions.reach(attacker, fighter, sign, (unpushed, unpushed)).threatens
    holds_back = jnp.where(is_free(fighter), _retreats(fighter.move), dice.coin())
    return fighter.set(threatened=is_near & ~attacker.connected & holds_back)


def _retreats(move: Array) -> Array:
    return (move == Move.BACKWARD) | (move == Move.GUARD_PROXIMITY)


def _whole(column: Array, per: int = 1) -> Array:
    return jnp.round(column * per).astype(jnp.int32)


def _one_hot(seen: Columns, prefix: str) -> Array:
    flags = [column > 0.5 for name, column in seen.items() if name.startswith(prefix)]
    return sum((index * jnp.int32(flag) for index, flag in enumerate(flags)), jnp.int32(0))
