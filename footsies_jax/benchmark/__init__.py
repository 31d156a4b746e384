"""The score of a policy, comparisons of methods over their seeds, and the paper's protocol."""

from footsies_jax.benchmark.comparison.comparing import compare
from footsies_jax.benchmark.comparison.result import Comparison

# As an attribute, `score` is the function, and not the folder that it comes from.
from footsies_jax.benchmark.score.scoring import Score, score

__all__ = ["Comparison", "Score", "compare", "score"]
