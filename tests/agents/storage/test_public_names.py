"""What a policy file calls the package's own classes and functions."""

import inspect
import json

import chex
import pytest
from flax import struct
from helpers import network_policy

import footsies_jax as fj
from footsies_jax.agents import layers
from footsies_jax.agents.storage import recipes
from footsies_jax.baselines import ppo
from footsies_jax.checks import FootsiesError


def public_things(module):
    defined = [n for n, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
    for name in getattr(module, "__all__", [name for name in defined if name[0] != "_"]):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_things(value)
        elif callable(value) and value.__module__.startswith("footsies_jax"):
            yield module.__name__, name, value


def test_everything_public_is_stored_by_a_fixed_name_or_by_its_public_one():
    things = [*public_things(fj), *public_things(ppo)]
    assert len(things) > 80
    for _, _, value in things:
        if not inspect.ismethod(value):
            homes = [{"module": m, "name": n} for m, n, other in things if other is value]
            recipe = recipes.Writer(value).recipe
            assert "part" in recipe or recipe in homes


def test_what_public_functions_return_is_stored_by_fixed_names(env):
    mixture = fj.agents.mix([network_policy(kind=fj.agents.MemoryPolicy)])
    value = env.reset()[0], mixture.init()
    writer = recipes.Writer(value)
    modules = json.dumps(writer.recipe).count('"module"')
    assert modules == 1 and writer.recipe["tuple"][0]["call"]["module"] == "footsies_jax"
    again = recipes.follow(writer.recipe, writer.arrays, lambda name: recipes.run_code({}, name))
    chex.assert_trees_all_equal(again, value)


class Holder(fj.agents.Policy):
    held: object = struct.field(pytree_node=False)

    def logits(self, carry, obs):
        return carry, obs[:6]


def test_a_private_function_is_not_stored(tmp_path):
    with pytest.raises(FootsiesError, match=r"layers\.hidden, which is private"):
        fj.agents.save(Holder(layers.hidden), tmp_path / "policy")
