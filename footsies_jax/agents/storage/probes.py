"""What a policy did with a few fixed observations, kept in its file and checked on opening.

Its code may read the environment, a flag or a file, or go by the order of a set. Any of those can
differ where it is opened.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax import checks
from footsies_jax.agents import validation
from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.checks import FootsiesError

STEPS = 32
TOLERANCE = 2e-3  # relative; other hardware sums in another order
HALF_PRECISION_TOLERANCE = 0.1
_OBS = "probes/obs"

Arrays = Mapping[str, np.ndarray]


def recorder(example: Policy) -> Callable[[Policy], Arrays]:
    """For policies that differ from `example` in their weights alone. It compiles once."""
    rng, shape = np.random.default_rng(0), (STEPS, validation.home_env(example).obs_size)
    # Like the game's, some rows are mostly flags, and the distance comes first.
    obs = np.where(
        np.arange(STEPS)[:, None] % 2, rng.uniform(-1, 1, shape), rng.random(shape) < 0.2
    )
    obs[:, 0] = rng.permutation(np.linspace(0.1, 0.7, STEPS))
    seen, play = obs.astype(np.float32), _player()
    return lambda policy: {_OBS: seen, **play(policy, seen)}


def check(policy: Policy, stored: Arrays, step: jax.stages.Traced, what: str) -> None:
    """Refuse a policy that does not do what `stored` says. Files before version 3 do not say."""
    if _OBS not in stored:
        return
    is_rounded = re.search(r":(b?f16|f8\w+)\[", str(step.jaxpr))
    tolerance = HALF_PRECISION_TOLERANCE if is_rounded else TOLERANCE
    for name, now in _player()(policy, stored[_OBS]).items():
        if name not in stored or not _are_close(now, stored[name], tolerance):
            raise FootsiesError(
                f"Here {what} plays differently from where it was saved. Its code depends on "
                "something that has changed: an environment variable, a flag, a data file, the "
                "order of a set, or a library's version. Restore that, or keep the value in a "
                "field of the policy and save it again."
            )


def _are_close(now: np.ndarray, then: np.ndarray, tolerance: float) -> bool:
    if now.shape != then.shape or then.dtype.kind != "f":
        return np.array_equal(now, then)
    scale = min(1, np.abs(then).max(where=np.isfinite(then), initial=1e-3))
    return np.allclose(now, then, tolerance, tolerance * scale, equal_nan=True)


def _player() -> Callable[[Policy, np.ndarray], Arrays]:
    """With a compilation of its own: an earlier one would hold what the code read back then."""
    compiled = jax.jit(lambda policy, obs: _outputs(policy, obs))

    def play(policy: Policy, obs: np.ndarray) -> Arrays:
        with jax.default_matmul_precision("highest"), checks.users_code():
            return {name: np.array(x, order="C") for name, x in compiled(policy, obs).items()}

    return play


def _outputs(policy: Policy, obs: Array) -> dict[str, Array]:
    """Each player's own: a temperature would magnify rounding, and a mixture hide a member."""
    outputs = {}
    for n, player in enumerate(validation.players(policy)):
        if type(player).logits is not Policy.logits:
            outputs[f"probes/{n}/logits"] = _run(player, player.logits, obs).astype(jnp.float32)
        if type(player).act is not Policy.act:
            keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), len(obs))
            outputs[f"probes/{n}/actions"] = _run(player, player.act, keys, obs)
    return outputs


def _run(player: Policy, step: Callable[..., tuple[Carry, Array]], *inputs: Array) -> Array:
    def advance(carry: Carry, given: tuple[Array, ...]) -> tuple[Carry, Any]:
        carry, output = step(carry, *given)
        return carry, jnp.asarray(output)

    return jax.lax.scan(advance, player.init(), inputs)[1]
