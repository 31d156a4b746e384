"""Records whose small fields share int32 words but are read and replaced by name."""

import dataclasses
import difflib
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from footsies_jax._internal.tracing import is_traced

Tree = TypeVar("Tree")


@dataclasses.dataclass(frozen=True)
class Bits:
    """An integer from `low` to `high`, kept in the leaf `word` from bit `at` upwards."""

    word: str
    at: int
    high: int
    low: int = 0

    @property
    def mask(self) -> int:
        return (1 << (self.high - self.low).bit_length()) - 1

    def __get__(self, record: Any, owner: type | None = None) -> Array:
        if record is None:
            return self  # type: ignore[return-value]
        return self.decode((getattr(record, self.word) >> self.at) & self.mask)

    def decode(self, stored: Array) -> Array:
        return stored + self.low if self.low else stored

    def write(self, word: Array, value: ArrayLike) -> Array:
        stored = jnp.asarray(value).astype(jnp.int32) - self.low
        return (word & ~(self.mask << self.at)) | ((stored & self.mask) << self.at)


@dataclasses.dataclass(frozen=True)
class Flag(Bits):
    """One bit, read as a boolean."""

    high: int = 1

    def decode(self, stored: Array) -> Array:
        return stored == 1


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Packed:
    """Base of the packed records. Dataclass fields are the leaves; `Bits` name their parts."""

    @classmethod
    def parts(cls) -> dict[str, Bits]:
        return {name: part for name, part in vars(cls).items() if isinstance(part, Bits)}

    @classmethod
    def names(cls) -> list[str]:
        """Everything that `replace` accepts."""
        leaves = [leaf.name for leaf in dataclasses.fields(cls)]
        return [name for name in [*leaves, *cls.parts()] if not name.startswith("_")]

    def replace(self, **changes: ArrayLike) -> Self:
        """A copy with the named fields changed. A scalar is applied to every game of a batch.

        A value that is out of range is refused or, if it is traced, clipped.
        """
        parts, names = self.parts(), self.names()
        for name, value in changes.items():
            if name not in names:
                nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
                raise TypeError(
                    f"{type(self).__name__} has no settable field {name!r}; "
                    f"did you mean {nearest!r}? The fields are {', '.join(names)}."
                )
            if name in parts:
                changes[name] = _in_range(name, value, parts[name])
        return self.set(**changes)

    def set(self, **changes: ArrayLike) -> Self:
        """`replace` without the cost of its checks, for the rules, which stay in range."""
        leaves, parts = dict(vars(self)), self.parts()
        for name, value in changes.items():
            if part := parts.get(name):
                leaves[part.word] = part.write(leaves[part.word], like(leaves[part.word], value))
            else:
                leaves[name] = like(leaves[name], value)
        return type(self)(**leaves)

    def __repr__(self) -> str:
        concrete = all(is_concrete(leaf) for leaf in jax.tree.leaves(self))
        fields = {name: getattr(self, name) for name in self.names()} if concrete else vars(self)
        shown = ", ".join(f"{name}={value}" for name, value in fields.items())
        return f"{type(self).__name__}({shown})"


def is_concrete(value: object) -> bool:
    """Whether `value` is an array whose numbers are known now."""
    return isinstance(value, np.ndarray | Array) and not isinstance(value, jax.core.Tracer)


def like(leaf: Array, value: ArrayLike) -> Array:
    """`value` with the shape and dtype of `leaf`, so that a changed state traces as before."""
    return jnp.broadcast_to(jnp.asarray(value).astype(leaf.dtype), leaf.shape)


def where(mask: Array, chosen: Tree, other: Tree) -> Tree:
    """`jnp.where` over two records, with `mask` on the leading axes of each leaf."""

    def select(a: Array, b: Array) -> Array:
        return (
            b if a is b else jnp.where(mask.reshape(mask.shape + (1,) * (b.ndim - mask.ndim)), a, b)
        )

    return jax.tree.map(select, chosen, other)


def _in_range(name: str, value: ArrayLike, part: Bits) -> ArrayLike:
    if is_traced(value):  # as floats, in which no large or unsigned number wraps round
        return jnp.clip(jnp.asarray(value).astype(jnp.float32), part.low, part.high)
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "biu" or np.any((numbers < part.low) | (numbers > part.high)):
        raise ValueError(f"{name} must be an integer from {part.low} to {part.high}, not {value}.")
    return numbers
