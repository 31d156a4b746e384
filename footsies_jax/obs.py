"""What each player sees: `[distance, own public, own private, opponent's public]`."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from footsies_jax.checks import FootsiesError
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.game import inputs
from footsies_jax.game.collisions import MAX_SHAKE
from footsies_jax.game.columns import Feature, Packed, count, flag, one_hot, pack, real, spread
from footsies_jax.game.fighter import is_free, move_length
from footsies_jax.game.layout import FULL_CHARGE, FULL_GUARD, Fighter, Seat
from footsies_jax.game.moves import Move
from footsies_jax.game.packing import where
from footsies_jax.state import Action, State, initial_state


def observe(config: EnvConfig, state: State) -> Array:
    """float32[..., 2, obs_size]: P1's view, then P2's. Neither is mirrored."""
    p1, p2 = state.fighters
    shared = _shared(p1, p2, faces_right=True)
    private = [pack(_private(config, *own)) for own in zip((p1, p2), state.seats, strict=True)]
    distance, public1, public2, private1, private2 = range(5)
    views = distance, public1, private1, public2, distance, public2, private2, public1
    both = spread([*shared, *private], views)
    return both.reshape(*state.t.shape, 2, both.shape[-1] // 2)


def observe_seat(config: EnvConfig, state: State, seat: Array) -> Array:
    """float32[..., obs_size]: the view of `seat: int[...]` alone, for half the work."""
    as_p1, as_p2 = (*state.fighters, state.seats[0]), (*state.fighters[::-1], state.seats[1])
    own, opponent, own_seat = where(seat == 0, as_p1, as_p2)
    distance, public, opponents = _shared(own, opponent, faces_right=seat == 0)
    return spread([distance, public, pack(_private(config, own, own_seat)), opponents], range(4))


def _shared(own: Fighter, opponent: Fighter, faces_right: ArrayLike) -> list[Packed]:
    """The columns that are in both views: the distance, and each fighter's."""
    return [
        real(jnp.abs(own.x - opponent.x) / 8),
        pack(_public(own, opponent, faces_right), first=own.x / 4),
        pack(_public(opponent, own, jnp.logical_not(faces_right)), first=opponent.x / 4),
    ]


def _public(fighter: Fighter, opponent: Fighter, faces_right: ArrayLike) -> list[Feature]:
    """What both players see of a fighter, after its position."""
    length = move_length(fighter)
    return [
        count("velocity", fighter.velocity_halves, low=-20, high=14, per=2 * 5),
        flag("dead", ~fighter.alive),
        flag("alive", fighter.alive),
        one_hot("guard", fighter.guard, range(FULL_GUARD + 1)),
        one_hot("move", fighter.move, [move.name for move in Move]),
        count("frame", fighter.frame, high=63, per=25),
        count("length", length, high=500, per=25),
        count("frames_left", length - fighter.frame, low=-63, high=500, per=25),
        flag("finished", fighter.frame >= length),
        flag("free", is_free(fighter)),
        flag("connected", fighter.connected),
        count("stun", fighter.stun, high=30, per=10),
        flag("frozen", fighter.stun > 0),
        count("shake", fighter.shake, low=-MAX_SHAKE, high=MAX_SHAKE),
        count("max_shake", MAX_SHAKE, high=MAX_SHAKE, per=10),
        flag("faces_right", faces_right),
        count("advantage", opponent.busy - fighter.busy, low=-63, high=63, per=10),
    ]


def _private(config: EnvConfig, fighter: Fighter, seat: Seat) -> list[Feature]:
    """What a player alone knows of its own inputs."""
    actions = list(Action)[: None if config.padded_obs else config.num_actions]
    return [
        flag("primed_forward", inputs.is_primed(fighter, inputs.FORWARD)),
        flag("primed_back", inputs.is_primed(fighter, inputs.BACK)),
        count("charge", fighter.charge, high=FULL_CHARGE, per=FULL_CHARGE),
        one_hot("chose", seat.chosen(), [action.name for action in actions]),
        flag("charging", seat.charging),
    ]


@functools.cache
def obs_names(config: EnvConfig) -> tuple[str, ...]:
    """A label for each column, taken from the features themselves so that they cannot drift."""
    names = ["distance"]

    def collect() -> None:
        state = initial_state(config)
        public = ["x", *(n for feature in _public(*state.fighters, True) for n in feature.names)]
        private = [
            n for feature in _private(config, state.p1, state.seats[0]) for n in feature.names
        ]
        names.extend(f"own_{name}" for name in public + private)
        names.extend(f"opponent_{name}" for name in public)

    jax.eval_shape(collect)
    return tuple(names)


def unpadded_names(config: GameConfig) -> tuple[str, ...]:
    return obs_names(EnvConfig(use_special_charge_action=config.use_special_charge_action))


def without_padding(config: GameConfig, obs: Array) -> Array:
    """`obs` as an unpadded environment with `config` would give it."""
    wanted, padded = unpadded_names(config), obs_names(EnvConfig(padded_obs=True))
    if obs.shape[-1] == len(wanted):
        return obs
    if obs.shape[-1] != len(padded):
        raise FootsiesError(
            f"Expected observations {len(wanted)} wide, not {obs.shape[-1]}: make the environment "
            f"with use_special_charge_action={config.use_special_charge_action}."
        )
    return jnp.asarray(obs)[..., [padded.index(name) for name in wanted]]
