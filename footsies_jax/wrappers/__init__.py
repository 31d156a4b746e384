"""Pure variations on an `Env`. They stack, and each takes one game or a batch."""

from footsies_jax.wrappers.base import Wrapper, WrapperState
from footsies_jax.wrappers.delays import Delays
from footsies_jax.wrappers.episodes import Episodes
from footsies_jax.wrappers.slips import Slips
from footsies_jax.wrappers.starts import Starts
from footsies_jax.wrappers.versus import Versus

__all__ = ["Delays", "Episodes", "Slips", "Starts", "Versus", "Wrapper", "WrapperState"]
