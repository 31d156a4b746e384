"""What every wrapper and every wrapper's state has in common."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax._internal.tracing import is_traced, keep_step_alive, on_mesh_of, varying
from footsies_jax.checks import FootsiesError
from footsies_jax.config import EnvConfig
from footsies_jax.env import Env, games_shape
from footsies_jax.state import State, TimeStep, checked_actions


@dataclass_transform(frozen_default=True, eq_default=False)
class _Record:
    """Each subclass is a frozen dataclass."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def replace(self, **changes: Any) -> Self:
        """A copy with the named fields changed."""
        return dataclasses.replace(self, **changes)


class WrapperState(_Record):
    """What a wrapper keeps for each game. The fields of the states inside it read as its own."""

    inner: Any
    """The state of the environment that is wrapped."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_dataclass(cls)

    @property
    def game(self) -> State:
        """The `fj.State` inside the whole stack."""
        return game_of(self.inner)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "inner":
            raise AttributeError(name)
        return getattr(self.inner, name)


class Wrapper(_Record):
    """Passes everything on to `env`. Subclass it, declare fields, and override what differs.

    A wrapper is frozen and compares by value, so it can be a static argument of `jit`. It is also a
    pytree, so it can be an ordinary argument, and then new numbers in it do not compile again.
    Functions and fields made by `flax.struct.field(pytree_node=False)` stay static.
    """

    env: Any
    """An `Env`, or a wrapper that has its `reset` and `step` and keeps what it wraps in `env`."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        _register(cls)

    def __post_init__(self) -> None:
        if not any(isinstance(layer, Env) for layer in layers(self.env)):
            raise TypeError(
                f"{type(self).__name__} wraps fj.make() or a wrapper that holds one in its `env`, "
                f"not a {type(self.env).__name__}."
            )
        keep_step_alive(self)

    def reset(self, key: Array | None = None, *, num_envs: int | None = None) -> tuple[Any, Array]:
        """Start a game, or `num_envs` of them. A wrapper that draws at random needs the `key`."""
        return self.env.reset(key, num_envs=num_envs)

    def step(self, state: Any, actions: Any) -> tuple[Any, TimeStep]:
        """Play one step of one game or of a batch."""
        return self.env.step(state, actions)

    def observe(self, state: Any) -> Array:
        """The observations of `state`, as `reset` or `step` gave them."""
        return self.env.observe(state)

    @property
    def config(self) -> EnvConfig:
        """The settings of the `Env` inside the whole stack."""
        return self._inherited("config")

    @property
    def num_actions(self) -> int:
        """As in the environment that is wrapped."""
        return self._inherited("num_actions")

    @property
    def obs_names(self) -> tuple[str, ...]:
        """As in the environment that is wrapped."""
        return self._inherited("obs_names")

    @property
    def obs_size(self) -> int:
        """As in the environment that is wrapped."""
        return self._inherited("obs_size")

    @property
    def action_shape(self) -> tuple[int, ...]:
        """The shape of one game's actions and rewards: `(2,)`, or `()` from `Versus` outwards."""
        return self._inherited("action_shape")

    def _inherited(self, name: str) -> Any:
        return next(getattr(layer, name) for layer in layers(self.env) if hasattr(layer, name))

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        children: dict[str, Any] = {}
        static: dict[str, Any] = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            is_data = field.metadata.get("pytree_node", True) and not _is_code(value)
            (children if is_data else static)[field.name] = value
        keyed = [(jax.tree_util.GetAttrKey(name), child) for name, child in children.items()]
        return keyed, (tuple(children), tuple(static.items()))

    @classmethod
    def _unflatten(cls, structure: Any, children: Any) -> Self:
        names, static = structure
        wrapper = object.__new__(cls)  # unchecked, since JAX puts placeholders in the leaves
        vars(wrapper).update(static, **dict(zip(names, children, strict=True)))
        return wrapper

    def __hash__(self) -> int:
        return hash((type(self), jax.tree.structure(self)))

    def __eq__(self, other: object) -> bool:
        (ours, structure), (theirs, other_structure) = map(jax.tree.flatten, (self, other))
        return structure == other_structure and all(  # type: ignore[operator]
            a is b or (not is_traced((a, b)) and np.array_equal(a, b))
            for a, b in zip(ours, theirs, strict=True)
        )


def _is_code(value: Any) -> bool:
    return (callable(value) or hasattr(value, "step")) and jax.tree_util.all_leaves([value])


def _register(kind: type[Wrapper]) -> None:
    jax.tree_util.register_pytree_with_keys(kind, kind._flatten, kind._unflatten)


_register(Wrapper)


class StatefulWrapper(Wrapper):
    """The package's own wrappers. It checks what callers pass, and compiles calls from Python."""

    state_type: ClassVar[type[WrapperState]]

    def reset(self, key: Array | None = None, *, num_envs: int | None = None) -> tuple[Any, Array]:
        start = _compiled(type(self)._reset, (self, key), games_shape(key, num_envs))
        return varying(start, like=key)

    def step(self, state: Any, actions: Any) -> tuple[Any, TimeStep]:
        shape = self._checked(state).game.t.shape + self.action_shape
        actions = checked_actions(actions, shape, self.num_actions)
        return _compiled(StatefulWrapper._step_on_mesh, (self, state, actions))

    def observe(self, state: Any) -> Array:
        return self.env.observe(self._checked(state).inner)

    def _reset(self, key: Array | None, games: tuple[int, ...]) -> tuple[Any, Array]:
        raise NotImplementedError

    def _step(self, state: Any, actions: Array) -> tuple[Any, TimeStep]:
        raise NotImplementedError

    def _step_on_mesh(self, state: Any, actions: Array) -> tuple[Any, TimeStep]:
        """Policies and draws are written for one game, and cannot say how a batch is sharded."""
        by_game = jax.typeof(state.game.t).sharding
        if not by_game.mesh.explicit_axes:
            return self._step(state, actions)
        with on_mesh_of(state.game.t):
            step = jax.sharding.auto_axes(type(self)._step, out_sharding=by_game.spec)
            return step(self, state, jnp.asarray(actions))

    def _reset_inner(self, key: Array | None, games: tuple[int, ...]) -> tuple[Any, Array]:
        return self.env.reset(key, num_envs=games[0] if games else None)

    def _restarted(self, ts: TimeStep) -> Array:
        return ts.done & self.config.auto_reset

    def _checked(self, state: Any) -> Any:
        if not isinstance(state, self.state_type):
            raise TypeError(
                f"{type(self).__name__} needs the state from its own reset or step, not a "
                f"{type(state).__name__}; write `state, obs = env.reset(key)`."
            )
        return state

    def _refuse_around(self, is_wrong: Callable[[Any], bool], reason: str) -> None:
        """`reason` says why this cannot be outside such a layer, which it calls `{inner}`."""
        for layer in filter(is_wrong, layers(self.env)):
            outer, inner = type(self).__name__, type(layer).__name__
            raise FootsiesError(f"{outer} cannot wrap {inner}: {reason.format(inner=inner)}")


def _compiled(method: Callable[..., Any], arguments: tuple[Any, ...], *static: Any) -> Any:
    # Within a trace there is nothing to gain, and a `draw` that closes over tracers would leak.
    if is_traced(arguments):
        return method(*arguments, *static)
    return _call(method, arguments, static)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _call(method: Callable[..., Any], arguments: tuple[Any, ...], static: tuple[Any, ...]) -> Any:
    return method(*arguments, *static)


def layers(env: Any) -> Iterator[Any]:
    """`env`, what it wraps, and so on inwards."""
    while env is not None:
        yield env
        env = getattr(env, "env", None)


def game_of(state: Any) -> State:
    """The game within the state of any stack, a user's own wrappers included."""
    if hasattr(state, "game"):
        return state.game
    return next(filter(_is_game, jax.tree.leaves(state, is_leaf=_is_game)))


def with_game(state: Any, game: State) -> Any:
    old = game_of(state)
    return jax.tree.map(lambda part: game if part is old else part, state, is_leaf=_is_game)


def _is_game(value: Any) -> bool:
    return isinstance(value, State)
