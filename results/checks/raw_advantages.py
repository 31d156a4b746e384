"""PPO on advantages as they come, not normalised. It takes the flags of `footsies train ppo`."""

import dataclasses
from unittest import mock

from footsies_jax import training
from footsies_jax.baselines import ppo
from footsies_jax.training import losses

RAW_ADVANTAGES = mock.patch.object(losses, "standardize", lambda advantage: advantage)
"""PPO's loss skips the normalisation if it is traced inside this context."""

if __name__ == "__main__":
    with RAW_ADVANTAGES:
        training.main(dataclasses.replace(ppo.ALGORITHM, name="ppo-raw"))
