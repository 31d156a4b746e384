"""An attacker's two networks: the actor that plays, and the critic that teaches it."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax._internal import cpu
from footsies_jax.agents import ActorCritic, Carry, LongMemoryPolicy, Params
from footsies_jax.config import GameConfig
from footsies_jax.obs import unpadded_names
from footsies_jax.training.starts import HALF_WIDTH

RAMPS = 12  # units that go from 0 to 1 in turn as a fighter crosses the stage
POSITIONS = "own_x", "opponent_x"
SECRETS = "own_primed_forward", "own_primed_back", "own_charge", "own_charging"
SHARPNESS = 4.0  # multiplies its logits: randomness helps it learn, but a best response needs none

Weights = dict[str, Params]  # of the "actor" and the "critic"


class Attacker(LongMemoryPolicy):
    """Also has a fine view of both positions, since many weaknesses lie near a wall."""

    @property
    def input_names(self) -> list[str]:
        ramps = (f"{position}_ramp_{n}" for position in POSITIONS for n in range(RAMPS))
        return [*super().input_names, *ramps]

    def perceive(self, carry: Carry, obs: Array) -> tuple[Carry, Array]:
        carry, features = super().perceive(carry, obs)
        furthest, units = self.config.wall - HALF_WIDTH, np.arange(RAMPS, dtype=np.float32)
        xs = (4 * features[self.input_names.index(position)] for position in POSITIONS)
        ramps = (jnp.clip(RAMPS * (x + furthest) / (2 * furthest) - units, 0, 1) for x in xs)
        return carry, jnp.concatenate([features, *ramps])


def starting_from(params: Params) -> Weights:
    """Plays as a `LongMemoryPolicy` with these weights does. The critic begins with its values."""
    layers, ramps = params["params"], RAMPS * len(POSITIONS)
    units, actions = layers["policy"]["kernel"].shape

    def with_inputs(more: int) -> Params:
        kernel = np.pad(layers["hidden_0"]["kernel"], ((0, more), (0, 0)))
        return layers | {"hidden_0": layers["hidden_0"] | {"kernel": kernel}}

    effects = np.zeros((units, len(_pairs_of_effects(actions))), np.float32)
    critic = with_inputs(ramps + len(SECRETS) + 1)
    critic |= {"policy": {"kernel": effects, "bias": effects[0]}}
    return {"actor": {"params": with_inputs(ramps)}, "critic": {"params": critic}}


def player(game: GameConfig, weights: Weights) -> Attacker:
    layers = weights["actor"]["params"]
    head = {name: SHARPNESS * array for name, array in layers["policy"].items()}
    return Attacker({"params": layers | {"policy": head}}, _network(weights["actor"]), game)


def logits(actor: Params, features: Array) -> Array:
    return _network(actor).forward(actor, features.astype(jnp.float32))[0]


def critics_view(game: GameConfig, features: Array, victims_obs: Array) -> Array:
    """The attacker's input and what the victim hides, without the actions that either chose.

    If the critic could see which actions were due, it would learn nothing of the others.
    """
    is_shown = np.float32(["_chose_" not in n for n in Attacker(None, None, game).input_names])
    secrets = {name: victims_obs[:, unpadded_names(game).index(name)] for name in SECRETS}
    holds_button = jnp.float32(secrets["own_charge"] > 0)
    return jnp.column_stack([features * is_shown[None], *secrets.values(), holds_button])


def pair_values(critic: Params, view: Array, actions: int) -> Array:
    """float32[..., actions * actions]: the attacker's value if it does a and the victim b."""
    effects, value = _network(critic).forward(critic, view.astype(jnp.float32))
    return value[..., None] + effects @ _pairs_of_effects(actions)


def _pairs_of_effects(actions: int) -> np.ndarray:
    """Each player's action has an effect on all of its pairs, so a rare pair learns from others."""
    one, pair = np.eye(actions, dtype=np.float32), np.eye(actions**2, dtype=np.float32)
    return np.vstack([np.repeat(one, actions, axis=1), np.tile(one, actions), pair / 2]) / 2


def _network(params: Params) -> ActorCritic:
    units, outputs = params["params"]["policy"]["kernel"].shape
    hidden_layers = len(params["params"]) - 2  # all but the two heads
    return ActorCritic(outputs, units, hidden_layers, cpu.has_bfloat16())
