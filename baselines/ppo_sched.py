"""PPO (Sched.): PPO with an entropy bonus that falls from 0.1 to 0.

python ppo_sched.py --preset quick
"""

import dataclasses

from footsies_jax import training
from footsies_jax.baselines import ppo


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """The paper's table for PPO (Sched.)."""

    entropy_coef: float = 0.1
    final_entropy_coef: float | None = 0.0


PRESETS = {
    "paper": Config(),
    "quick": Config(**training.QUICK),
    "gpu": Config(**training.GPU, final_entropy_coef=0.05),
}
ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, ppo.init, ppo.update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
