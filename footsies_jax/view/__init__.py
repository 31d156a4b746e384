"""Pictures of the game, replays, and training data from replays."""

from footsies_jax.view.drawing.raster import render
from footsies_jax.view.replays.dataset import to_dataset
from footsies_jax.view.replays.gif import to_gif
from footsies_jax.view.replays.recording import record
from footsies_jax.view.replays.replay import Replay
from footsies_jax.view.replays.viewer import to_html

__all__ = ["Replay", "record", "render", "to_dataset", "to_gif", "to_html"]
