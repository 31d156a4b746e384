"""Policy files: one safetensors file, with JSON in its metadata and nothing to unpickle."""

import dataclasses
import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import safetensors
import safetensors.numpy
from flax import traverse_util

from footsies_jax import checks, files
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

VERSION = 1
MAX_BYTES = 2**31
MAX_HIDDEN_SIZE = 8192
MAX_HIDDEN_LAYERS = 32
_METADATA_KEY = "footsies_jax"
_KINDS = {"mlp": NetworkPolicy, "mlp with memory": MemoryPolicy}


def save(policy: NetworkPolicy, path: files.PathLike) -> None:
    """Write `policy` to one file, which `load` opens on any device."""
    network = policy.network
    if type(network) is not ActorCritic:
        raise FootsiesError(f"A policy file holds an ActorCritic, not a {type(network).__name__}.")
    kind = next((kind for kind, of in _KINDS.items() if type(policy).perceive is of.perceive), None)
    if kind is None:
        raise FootsiesError(
            f"A policy file cannot hold the perceive method of {type(policy).__name__}. "
            "Store its params yourself, or use a NetworkPolicy or a MemoryPolicy."
        )
    description = {
        **files.header("policy", VERSION),
        "network": {
            "kind": kind,
            "hidden_size": network.hidden_size,
            "hidden_layers": network.hidden_layers,
        },
        "env": dataclasses.asdict(policy.config.game),
    }
    weights = traverse_util.flatten_dict(policy.params, sep="/")
    tensors = {name: np.ascontiguousarray(array, np.float32) for name, array in weights.items()}
    metadata = {_METADATA_KEY: json.dumps(description)}
    files.write_atomically(path, safetensors.numpy.save(tensors, metadata))


def _open(path: Path) -> tuple[NetworkPolicy, dict[str, np.ndarray]]:
    """The policy without its weights, and the tensors as they were stored."""
    files.check_size(path, "policy", MAX_BYTES)
    try:
        with safetensors.safe_open(path, "numpy") as file:
            text = (file.metadata() or {}).get(_METADATA_KEY, "{}")
            description = files.parse_document(text, path, "policy", VERSION)
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, TypeError) as error:
        raise FootsiesError(
            f"{path} is damaged or is not a policy ({error}). "
            "Give the policy.safetensors that a training run wrote."
        ) from None

    try:
        config, sizes = GameConfig.from_dict(description["env"]), description["network"]
        checks.known_keys([sizes["kind"]], _KINDS, "network")
        network = ActorCritic(
            config.num_actions,
            checks.integer("hidden_size", sizes["hidden_size"], 1, MAX_HIDDEN_SIZE),
            checks.integer("hidden_layers", sizes["hidden_layers"], 1, MAX_HIDDEN_LAYERS),
        )
    except (KeyError, TypeError, FootsiesError) as error:
        raise FootsiesError(f"The description in the policy {path} is damaged: {error}") from None
    return _KINDS[sizes["kind"]](None, network, config), tensors


def read_config(path: Path) -> GameConfig:
    return _open(path)[0].config


def read(path: Path) -> NetworkPolicy:
    policy, tensors = _open(path)
    features = jax.ShapeDtypeStruct((policy.input_size,), jnp.float32)
    expected = traverse_util.flatten_dict(
        jax.eval_shape(policy.network.init, jax.random.key(0), features), sep="/"
    )
    if {k: v.shape for k, v in expected.items()} != {k: v.shape for k, v in tensors.items()}:
        raise FootsiesError(
            f"The weights in the policy {path} do not fit the network it describes."
        )
    if not all(np.isfinite(tensor).all() for tensor in tensors.values()):
        raise FootsiesError(f"The policy {path} has weights that are not finite.")
    weights = {name: jnp.asarray(tensor, jnp.float32) for name, tensor in tensors.items()}
    return policy.replace(params=traverse_util.unflatten_dict(weights, sep="/"))
