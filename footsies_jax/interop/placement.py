"""`backend`, `device` and `tensor_type`: where an adapter's games run, and what its arrays are."""

import dataclasses
import importlib.util
import re
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from footsies_jax.checks import FootsiesError

KEYS = ("backend", "device", "tensor_type")
_PLATFORMS = {"cpu": "cpu", "cuda": "gpu", "gpu": "gpu", "tpu": "tpu"}
_TENSOR_TYPES = ("numpy", "jax", "torch")


@dataclasses.dataclass(frozen=True)
class Placement:
    platform: str | None = None  # None leaves it to JAX
    index: int = 0
    tensor_type: str = "numpy"

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        backend, device, tensor_type = (config.get(key) for key in KEYS)
        if backend not in (None, "auto", "jax", *_PLATFORMS):
            raise FootsiesError(
                f"backend={backend!r} is not supported, since the only simulator here is in JAX. "
                f"Leave it out, or say where JAX is to run: {', '.join(_PLATFORMS)}."
            )
        if tensor_type not in (None, *_TENSOR_TYPES):
            raise FootsiesError(
                f"tensor_type={tensor_type!r} is not supported, since results are converted only "
                f"to {', '.join(_TENSOR_TYPES)}. Choose one of those."
            )
        if tensor_type == "torch" and not importlib.util.find_spec("torch"):
            raise FootsiesError("tensor_type='torch' needs PyTorch. Install it, or leave that out.")
        platform, index = _PLATFORMS.get(backend or ""), 0
        if device not in (None, "auto"):
            named, index = _parse(device)
            if platform not in (None, named):
                raise FootsiesError(
                    f"backend={backend!r} does not run on device={device!r}. Leave out one of them."
                )
            platform = named
        placement = cls(platform, index, tensor_type or "numpy")
        if platform not in (None, "cpu"):  # there is always a CPU, and asking would start JAX
            placement.device()
        return placement

    def device(self) -> Any:
        if self.platform is None:
            return None
        try:
            return jax.local_devices(backend=self.platform)[self.index]
        except (RuntimeError, IndexError):
            raise FootsiesError(
                f"backend or device asks for {self.platform.upper()} {self.index}, but JAX has "
                f"only {', '.join(map(str, jax.local_devices()))}. Leave them out, or install "
                'JAX for that hardware, as with `pip install -U "jax[cuda13]"`.'
            ) from None

    def deliver(self, results: Any) -> Any:
        """`results`, with a tensor for each NumPy array."""
        if self.tensor_type == "numpy":
            return results
        return jax.tree.map(lambda x: self._tensor(x) if isinstance(x, np.ndarray) else x, results)

    def _tensor(self, array: np.ndarray) -> Any:
        array = array.astype(np.float32) if array.dtype.kind == "f" else array
        if self.tensor_type == "jax":
            return jax.device_put(array, self.device())
        import torch

        return torch.as_tensor(array, device=self.index if self.platform == "gpu" else "cpu")


def _parse(device: Any) -> tuple[str, int]:
    """As PyTorch reads it, for which a bare number is a GPU."""
    text = f"cuda:{device}" if isinstance(device, int) else str(device)
    if not (found := re.fullmatch(rf"({'|'.join(_PLATFORMS)})(?::(\d+))?", text)):
        raise FootsiesError(
            f"device={device!r} is not supported, since JAX runs only on {', '.join(_PLATFORMS)}. "
            "Name one, as in 'cuda:0', or leave it out."
        )
    return _PLATFORMS[found[1]], int(found[2] or 0)
