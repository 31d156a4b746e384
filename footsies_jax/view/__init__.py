"""Pictures of the game, replays, explanations of play, and training data from replays."""

from footsies_jax.evaluation.recording import record
from footsies_jax.replays.dataset import to_dataset
from footsies_jax.replays.replay import Replay
from footsies_jax.view.drawing.raster import render
from footsies_jax.view.explaining.explanation import Explanation, explain, explain_replays
from footsies_jax.view.gif import to_gif
from footsies_jax.view.watching.viewer import to_html

__all__ = [
    "Explanation",
    "Replay",
    "explain",
    "explain_replays",
    "record",
    "render",
    "to_dataset",
    "to_gif",
    "to_html",
]
