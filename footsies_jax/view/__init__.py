"""Pictures of the game, replays, and training data from replays."""

from footsies_jax.view.export import to_gif, to_html
from footsies_jax.view.raster import render
from footsies_jax.view.recording import record, to_dataset
from footsies_jax.view.replay import Replay

__all__ = ["Replay", "record", "render", "to_dataset", "to_gif", "to_html"]
