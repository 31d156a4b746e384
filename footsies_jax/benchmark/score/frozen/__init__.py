"""The score's own copies of trained agents. Changing one makes a new version of the protocol."""

from pathlib import Path

from footsies_jax import agents

FOLDER = Path(__file__).parent


def load(name: str) -> agents.Policy:
    return agents.load(FOLDER / f"{name}.safetensors")
