"""Reads the policy files of earlier releases.

Version 1 had no recipe, and held only the package's own feed-forward network. Versions 2 and 3 held
the user's source code, and their recipes could call anything. Version 3 added that code's outputs.
"""

import builtins
import dataclasses
import functools
import hashlib
import importlib
import importlib.util
import json
import sys
from types import ModuleType
from typing import Any

import flax.core
import numpy as np
from flax import traverse_util

from footsies_jax import checks
from footsies_jax.agents import pytrees, validation
from footsies_jax.agents.long_memory import LongMemory
from footsies_jax.agents.memory import Memory, MemoryPolicy
from footsies_jax.agents.mixture import Belief
from footsies_jax.agents.network import ActorCritic, Network, NetworkPolicy, Params
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.storage import probes, recipes
from footsies_jax.checks import FootsiesError
from footsies_jax.config import EnvConfig, GameConfig
from footsies_jax.game.layout import Fighter, Seat
from footsies_jax.state import Action

_VERSION_1_KINDS = {"mlp": NetworkPolicy, "mlp with memory": MemoryPolicy}
_PARTS = {
    **{"action": Action, "fighter": Fighter, "seat": Seat},
    **{"memory": Memory, "long memory": LongMemory, "belief": Belief},
    **{"footsies_jax.config:EnvConfig": EnvConfig, "footsies_jax.state:Action": Action},
    "frozen dict": flax.core.FrozenDict,
}
# Version 2 named our code by its files. What has moved since is in one of these.
_HOMES = "", ".agents", ".wrappers", ".training", ".evaluation", ".view", ".benchmark"
# In version 2 every script's settings held all of these, even those that it ignored.
_PPO_SETTINGS = """num_envs rollout_length update_epochs num_minibatches gamma gae_lambda clip_eps
    entropy_coef final_entropy_coef reward_scale value_coef advantage_floor"""


class UntrustedError(FootsiesError):
    def __str__(self) -> str:
        return (
            f"Opening {self.args[0]} would run code that came with it. If you trust its author, "
            "add --trust-code, or in Python trust_code=True. Saving it again frees it of code."
        )


class Reader(recipes.Reader):
    def __init__(
        self, description: dict[str, Any], arrays: recipes.Arrays, what: str, trust_code: bool
    ) -> None:
        super().__init__(arrays)
        self._description, self._what, self._trust_code = description, what, trust_code

    def policy(self) -> Any:
        if self._description["version"] != 1:
            return self.make(self._description["policy"])
        config, sizes = GameConfig.from_dict(self._description["env"]), self._description["network"]
        checks.known_keys([sizes["kind"]], _VERSION_1_KINDS, "network")
        network = ActorCritic(config.num_actions, sizes["hidden_size"], sizes["hidden_layers"])
        if any(array.dtype.kind != "f" for array in self._unused.values()):
            raise ValueError("its weights are not floating-point numbers")
        weights = {name: array.astype(np.float32) for name, array in self._unused.items()}
        params = traverse_util.unflatten_dict(weights, sep="/")
        return _VERSION_1_KINDS[sizes["kind"]](params, network, config)

    def params(self) -> Params | None:
        """The weights of one network, tempered or not, without making that network."""
        match recipe := self._description["policy"]:
            case {"call": {"part": "tempered"}, "kwargs": {"policy": inner}}:
                recipe = inner
        match recipe:
            case {"kwargs": {"params": params}} | {"args": [_, params]}:
                return self.make(params)
        return None

    def make(self, recipe: recipes.Recipe) -> Any:
        match recipe:
            case {"pairs": list(items)}:
                return {self.make(key): self.make(item) for key, item in items}
            case {"part": str(name)} if name in _PARTS:
                return _PARTS[name]
            case {"module": str(module), "name": str(name)}:
                return _PARTS.get(f"{module}:{name}") or self._find(module, name, recipe)
        return super().make(recipe)

    def call(self, function: Any, args: list[Any], kwargs: dict[str, Any]) -> Any:
        if dataclasses.is_dataclass(function) and hasattr(function, "batch_timesteps"):
            gone = set(_PPO_SETTINGS.split()) - {f.name for f in dataclasses.fields(function)}
            kwargs = {name: value for name, value in kwargs.items() if name not in gone}
        if function is Seat:  # which did not know its delay
            game = GameConfig.from_dict(self._description["env"] or {})
            kwargs = kwargs | {"_delay_steps": game.delay_steps}
        made = super().call(function, args, kwargs)
        if isinstance(made, NetworkPolicy) and isinstance(made.network, Network) and made.params:
            # Its arrays were stored by name, and its `init` knows their containers.
            return made.replace(
                params=pytrees.shaped_like(validation.blank_params(made), made.params)
            )
        return made

    def _find(self, module: str, name: str, recipe: recipes.Recipe) -> Any:
        if not self._trust_code:
            raise UntrustedError(self._what)
        bundle = self._description["code"][recipe["bundle"]] if "bundle" in recipe else {}
        try:
            with checks.users_code():
                return functools.reduce(getattr, name.split("."), _import(bundle, module))
        except (ModuleNotFoundError, AttributeError):
            for home in _HOMES if module.startswith("footsies_jax") and not bundle else ():
                if hasattr(found := _import({}, f"footsies_jax{home}"), name.partition(".")[0]):
                    return functools.reduce(getattr, name.split("."), found)
            raise
        except SystemExit:
            raise FootsiesError(
                f"The code in {self._what} exits as it is opened, as when it parses the command "
                "line. Open it from a script that has the flags that it expects, and save it again."
            ) from None


def check_outputs(policy: Policy, arrays: recipes.Arrays, what: str) -> None:
    """Refuse code that no longer does what it did when it was saved."""
    players = (x for x in validation.parts(policy) if type(x) not in validation.WRAPPERS)
    for n, player in enumerate(players):
        names = {kind: f"probes/{n}/{kind}" for kind in ("logits", "actions")}
        stored = {kind: arrays[name] for kind, name in names.items() if name in arrays}
        if stored and not probes.gives(player, arrays["probes/obs"], stored):
            raise FootsiesError(
                f"Here {what} plays differently from where it was saved. Its code depends on "
                "something that has changed: an environment variable, a flag, a data file, the "
                "order of a set, or a library's version. Restore that, and save it again."
            )


def _import(bundle: dict[str, str], name: str) -> ModuleType:
    """From `bundle`, which is source by module, if it is there. It is kept apart from namesakes."""
    if name not in bundle:
        return importlib.import_module(name)
    package, _, last = name.rpartition(".")
    parent = _import(bundle, package) if package in bundle else None
    digest = hashlib.sha256(json.dumps(bundle, sort_keys=True).encode()).hexdigest()[:16]
    if (private_name := f"footsies_code_{digest}.{name}") in sys.modules:
        return sys.modules[private_name]
    here = name if any(other.startswith(f"{name}.") for other in bundle) else package

    def import_(
        name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        name = importlib.util.resolve_name("." * level + name, here)
        if name not in bundle:
            return builtins.__import__(name, globals, locals, fromlist or ())
        for member in (name, *(f"{name}.{member}" for member in fromlist or ())):
            if member in bundle:
                _import(bundle, member)
        return _import(bundle, name if fromlist else name.partition(".")[0])

    module = sys.modules[private_name] = ModuleType(private_name)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": import_}
    try:
        exec(compile(bundle[name], f"<{name}, stored in a policy>", "exec"), vars(module))
    except BaseException:
        del sys.modules[private_name]
        raise
    if parent:
        setattr(parent, last, module)
    return module
