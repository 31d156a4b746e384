"""Matches between policies, their statistics, and rankings."""

from footsies_jax.evaluation.matches import Match, Outcome, play
from footsies_jax.evaluation.ranking import Ranking, rank
from footsies_jax.evaluation.ratings import bradley_terry, nash_average
from footsies_jax.evaluation.reactions import frame_data, reactability
from footsies_jax.evaluation.statistics import summarize
from footsies_jax.evaluation.trajectories import Trajectories, trajectories

__all__ = [
    "Match",
    "Outcome",
    "Ranking",
    "Trajectories",
    "bradley_terry",
    "frame_data",
    "nash_average",
    "play",
    "rank",
    "reactability",
    "summarize",
    "trajectories",
]
