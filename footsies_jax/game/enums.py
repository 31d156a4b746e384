"""The base of the package's enumerations."""

import enum
import operator
from typing import Any, Self


class ArrayEnum(enum.IntEnum):
    """An `IntEnum` that also takes a JAX scalar, so that `Move(state.p1.move)` works."""

    @classmethod
    def _missing_(cls, value: Any) -> Self | None:
        is_integer_array = hasattr(value, "__index__") and not isinstance(value, int)
        return cls(operator.index(value)) if is_integer_array else None
