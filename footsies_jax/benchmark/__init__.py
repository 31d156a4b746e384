"""Two fixed protocols: the score of a policy, and the paper's own."""

# As an attribute, `score` is the function, and not the folder that it comes from.
from footsies_jax.benchmark.score.scoring import Score, score

__all__ = ["Score", "score"]
