"""Matches between policies, and their statistics."""

from footsies_jax.evaluation.matches import Match, Outcome, play
from footsies_jax.evaluation.reactions import frame_data, reactability
from footsies_jax.evaluation.statistics import summarize

__all__ = ["Match", "Outcome", "frame_data", "play", "reactability", "summarize"]
