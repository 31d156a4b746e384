"""SOAP: Adam in the eigenbases of each matrix's gradient covariances (arXiv:2409.11321).

The networks here are small enough for this to cost little, and it learns from far fewer games.
The score's attackers learn by it, so a change here is a change of that protocol.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from footsies_jax.training.branching import only_if

MOMENTUM = 0.9
MEMORY = 0.99  # of the squared gradients, and of the covariances
EPSILON = 1e-6
REFRESH_EVERY = 128  # steps between eigendecompositions; until then, at each power of two


class Moments(NamedTuple):
    """For one matrix. Any other array counts as one, with its last axis as the columns."""

    mean: Array  # [rows, columns], in the rotated space
    square: Array  # [rows, columns], likewise
    covariances: tuple[Array, Array]  # [rows, rows] and [columns, columns]
    bases: tuple[Array, Array]  # their eigenvectors, as columns


class SoapState(NamedTuple):
    steps: Array
    moments: list[Moments]  # in the order of the parameters' leaves


def scale_by_soap() -> optax.GradientTransformation:
    """Takes the place of `optax.scale_by_adam`."""

    def init(params: Any) -> SoapState:
        return SoapState(jnp.int32(0), [_blank(leaf) for leaf in jax.tree.leaves(params)])

    def update(grads: Any, state: SoapState, params: Any = None) -> tuple[Any, SoapState]:
        steps, (leaves, structure) = state.steps + 1, jax.tree.flatten(grads)
        moments = list(map(_accumulate, state.moments, leaves))
        directions = [
            _direction(each, steps.astype(leaf.dtype)).reshape(leaf.shape)
            for each, leaf in zip(moments, leaves, strict=True)
        ]
        is_due = (steps % REFRESH_EVERY == 0) | (steps & (steps - 1) == 0)
        moments = only_if(is_due, lambda old: list(map(_refresh, old)), moments)
        return jax.tree.unflatten(structure, directions), SoapState(steps, moments)

    return optax.GradientTransformation(init, update)


def _matrix(leaf: Array) -> Array:
    return jax.lax.collapse(jnp.atleast_2d(leaf), 0, -1)


def _blank(leaf: Array) -> Moments:
    zeros = jnp.zeros_like(_matrix(leaf))
    left, right = (jnp.eye(size, dtype=leaf.dtype) for size in zeros.shape)
    return Moments(zeros, zeros, (0 * left, 0 * right), (left, right))


def _accumulate(moments: Moments, grad: Array) -> Moments:
    grad, (left, right), (rows, columns) = _matrix(grad), moments.bases, moments.covariances
    rotated = left.T @ grad @ right
    return moments._replace(
        mean=MOMENTUM * moments.mean + (1 - MOMENTUM) * rotated,
        square=MEMORY * moments.square + (1 - MEMORY) * rotated**2,
        covariances=(MEMORY * rows + grad @ grad.T, MEMORY * columns + grad.T @ grad),
    )


def _direction(moments: Moments, steps: Array) -> Array:
    mean, square = moments.mean / (1 - MOMENTUM**steps), moments.square / (1 - MEMORY**steps)
    left, right = moments.bases
    return left @ (mean / (jnp.sqrt(square) + EPSILON)) @ right.T


def _refresh(moments: Moments) -> Moments:
    """Find the eigenvectors anew, and carry both moments over to them."""
    left, right = (jnp.linalg.eigh(covariance)[1] for covariance in moments.covariances)
    from_left, from_right = left.T @ moments.bases[0], moments.bases[1].T @ right
    return moments._replace(
        mean=from_left @ moments.mean @ from_right,
        square=from_left**2 @ moments.square @ from_right**2,
        bases=(left, right),
    )
