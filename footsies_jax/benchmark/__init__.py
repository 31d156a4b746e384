"""The score of a policy, its exact answer in the small game, and comparisons of methods."""

from footsies_jax.benchmark.comparison.comparing import compare
from footsies_jax.benchmark.comparison.result import Comparison

# As an attribute, `score` is the function, and not the folder that it comes from.
from footsies_jax.benchmark.score.scoring import Score, score
from footsies_jax.benchmark.solver.exact import Exact, exact
from footsies_jax.benchmark.solver.response import BestResponse

__all__ = ["BestResponse", "Comparison", "Exact", "Score", "compare", "exact", "score"]
