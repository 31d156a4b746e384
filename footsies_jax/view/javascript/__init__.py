"""Translates JAX functions into JavaScript, so that a page runs the same game and policies."""

from footsies_jax.view.javascript.module import Module, deflated
from footsies_jax.view.javascript.writer import UntranslatableError

__all__ = ["Module", "UntranslatableError", "deflated"]
