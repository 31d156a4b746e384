"""A policy with code of its own is saved as a program, and is still the same policy."""

import contextlib
import functools
import itertools
import json

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import own_policies
import pytest
import safetensors
import safetensors.numpy
from flax import struct
from jax.sharding import PartitionSpec
from numpy.testing import assert_allclose, assert_array_equal
from own_policies import OBS, POLICIES

import footsies_jax as fj
from footsies_jax.agents import Network, NetworkPolicy, Policy, load, mix, save, tempered
from footsies_jax.agents.storage.saving import fingerprint
from footsies_jax.checks import FootsiesError

GAME = fj.GameConfig()


@pytest.fixture
def copy(tmp_path):
    def saved_and_loaded(policy):
        save(policy, tmp_path / "policy")
        return load(tmp_path / "policy")

    return saved_and_loaded


@pytest.fixture(scope="module")
def habits(tmp_path_factory):
    """The policy, its file and what that opens as."""
    path = tmp_path_factory.mktemp("habits") / "policy"
    save(policy := own_policies.habits(), path)
    return policy, path, load(path)


def playing(function):
    class Mine(Policy):
        def logits(self, carry, obs):
            return carry, function(obs)

    return Mine()


def first_logits(policy, obs=OBS[0]):
    return jax.jit(policy.logits)(policy.init(), obs)[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
def test_a_file_gives_what_the_code_gave(name, tmp_path):
    own_policies.write(tmp_path, name)
    own_policies.check(tmp_path, name)
    assert fingerprint(load(tmp_path / f"{name}.safetensors")) == fingerprint(POLICIES[name]())


def test_its_network_takes_batches_and_has_the_same_gradients(habits):
    def gradients(policy):
        def total(params):
            outputs = policy.network.apply(params, OBS[:, :4].reshape(2, 2, 4))
            logits = policy.replace(params=params).logits(policy.init(), OBS[0])[1]
            return sum((x**2).sum() for x in jax.tree.leaves([outputs, logits])), outputs

        return jax.jit(jax.grad(total, has_aux=True))(policy.params)

    both = gradients(habits[2]), gradients(habits[0])
    chex.assert_trees_all_equal_shapes_and_dtypes(*both)
    chex.assert_trees_all_close(*both, atol=1e-5)
    with pytest.raises(FootsiesError, match=r"names and shapes.*Dense_0/kernel"):
        habits[2].network.apply(habits[2].params, OBS[0])


def test_it_follows_the_callers_precision(habits):
    with jax.default_matmul_precision("highest"):
        assert "HIGHEST" in jax.jit(first_logits).lower(habits[2]).as_text()
    with jax.default_matmul_precision("default"):
        assert "HIGHEST" not in jax.jit(first_logits).lower(habits[2]).as_text()


def test_it_is_saved_again_in_a_mixture(habits, copy):
    again = copy(mix([tempered(habits[2], 2), load("noop")])).members[0].policy
    assert fingerprint(again) == fingerprint(habits[0]) != fingerprint(tempered(again, 2))
    assert_allclose(first_logits(again), first_logits(habits[0]), atol=1e-6)


def test_the_seeds_of_a_run_share_one_compilation(habits, copy):
    other = copy(jax.tree.map(np.negative, habits[0]))
    assert jax.tree.structure(other) == jax.tree.structure(habits[2])
    assert fingerprint(other) != fingerprint(habits[2])


def test_a_policy_with_its_own_act_keeps_it(habits, copy):
    class Stubborn(Policy):
        action: int

        def logits(self, carry, obs):
            return carry, jnp.zeros(6)

        def act(self, carry, key, obs):
            return carry, self.action + jax.random.bernoulli(key, 0.0)

    loaded = copy(Stubborn(4))
    assert habits[2].samples_logits and not loaded.samples_logits
    assert loaded.act((), jax.random.PRNGKey(0), OBS[0])[1] == 4 == loaded.params["action"]


@pytest.mark.parametrize(
    ("function", "first"), [(lambda obs: obs[-6:], 82), (lambda obs: obs @ np.eye(85, 6), 0)]
)
def test_padded_observations_are_read_as_the_code_read_them_or_are_trimmed(copy, function, first):
    got = first_logits(copy(playing(function)), np.arange(88, dtype=np.float32))
    assert_array_equal(got, first + np.arange(6))


VALUE_UNITS = "knockouts"


def test_text_that_only_the_critic_reads_keeps_its_effect_and_is_not_stored(copy, tmp_path):
    def apply(params, obs, token="SECRET-1"):
        """SECRET-2"""
        local = "SECRET-3"
        with jax.named_scope(local):
            value = jax.jit(lambda x: x * (10 if VALUE_UNITS == "knockouts" else 1))(obs[0])
        return obs[:6] * params["w"], value

    class Secretive(NetworkPolicy):
        note: str = struct.field(pytree_node=False, default="SECRET-4")

        def init(self):
            return {"SECRET-5": None}

    params = {"w": np.ones(6, "f"), "SECRET-6": "SECRET-7"}
    loaded = copy(Secretive(params, Network(lambda *_: params, apply), GAME))
    assert loaded.network.apply(loaded.params, OBS[0])[1] == 10 * OBS[0, 0]
    for word in (b"SECRET", b"Secretive", b"knockouts", b"test_traced"):
        assert word not in (tmp_path / "policy").read_bytes()


def test_leaves_that_are_no_arrays_are_those_of_the_weights_and_not_of_init(copy):
    def weights(scale, activation):
        mlp = eqx.nn.MLP(85, 7, 4, 1, activation, key=jax.random.key(0))
        return {"mlp": mlp, "scale": scale}

    def apply(params, obs):
        out = params["scale"] * params["mlp"](obs)
        return out[:6], out[6]

    network, given = Network(lambda *_: weights(1.0, jax.nn.relu), apply), weights(20.0, jnp.sin)
    policy = NetworkPolicy(given, network, GAME)
    for each in (policy, jax.tree.map(jnp.asarray, policy), copy(policy)):
        assert_allclose(first_logits(each), apply(given, OBS[0])[0], atol=1e-5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda: playing(lambda obs: jax.lax.zeta(obs[:6], 1.0)), "the operation zeta"),
        (lambda: playing(lambda obs: obs.at[:6].apply(jnp.sin)[:6]), "operation scatter_apply"),
        (lambda: playing(lambda x: jax.pure_callback(np.sin, x, x)[:6]), "Python.*mine.py:NAME"),
        (lambda: mix([fj.agents.from_function(lambda obs: 0)]), "Python.*mine.py:NAME"),
    ],
)
def test_what_no_program_can_do_is_named_and_has_no_fingerprint(policy, message, tmp_path):
    with pytest.raises(FootsiesError, match=f"cannot be saved.*{message}"):
        save(policy(), tmp_path / "policy")
    assert not list(tmp_path.iterdir()) and fingerprint(policy()) is None


def test_a_policy_that_changes_each_time_it_is_traced_is_not_saved(copy):
    count = itertools.count()
    with pytest.raises(FootsiesError, match="plays differently"):
        copy(playing(lambda obs: obs[:6] * next(count)))


def branching(obs):
    """Its loops begin with constants, and one of its branches is one."""
    total, _ = jax.lax.scan(
        lambda total, x: (total + x, None), jnp.zeros(6), obs[:12].reshape(2, 6)
    )
    total = jax.lax.while_loop(
        lambda x: x.sum() < total.sum(), lambda x: x + total, jnp.ones(6) / 9
    )
    noise = jax.random.normal(jax.random.key(0), (6,)) + obs[obs.argmax()]
    return jax.lax.cond(obs[0] > 0, lambda: total + noise, lambda: jnp.zeros(6))


MODES = [
    functools.partial(jax.enable_x64, True),
    functools.partial(jax.numpy_dtype_promotion, "strict"),
    functools.partial(jax.numpy_rank_promotion, "raise"),
    functools.partial(jax.debug_key_reuse, True),
    functools.partial(jax.default_matmul_precision, "bfloat16"),
]


def test_neither_a_file_nor_its_play_depends_on_the_modes_of_jax(tmp_path):
    policy = playing(branching)
    save(policy, tmp_path / "usual")
    with contextlib.ExitStack() as stack:
        for mode in MODES:
            stack.enter_context(mode())
        save(policy, tmp_path / "strict")
        loaded = load(tmp_path / "strict")
        got, its_fingerprint = first_logits(loaded), fingerprint(policy)
    assert (tmp_path / "usual").read_bytes() == (tmp_path / "strict").read_bytes()
    assert its_fingerprint == fingerprint(policy)
    assert_allclose(got, first_logits(policy), atol=1e-6, strict=True)

    mesh, games = jax.sharding.Mesh(jax.devices()[:1], "games"), PartitionSpec("games")
    play = jax.shard_map(
        lambda obs: first_logits(loaded, obs[0]), mesh=mesh, in_specs=games, out_specs=games
    )
    assert_allclose(jax.jit(play)(OBS[:1]), got, atol=1e-6)


@pytest.mark.filterwarnings("ignore:Explicitly requested dtype")
def test_arrays_that_were_made_in_64_bit_mode_are_narrowed(copy):
    class Linear(Policy):
        weights: jax.Array

        def logits(self, carry, obs):
            return carry, obs @ self.weights + bias

    with jax.enable_x64(True):
        bias = jnp.arange(6.0)
        got = first_logits(copy(Linear(jnp.eye(85, 6))))
    assert_allclose(got, OBS[0, :6] + np.arange(6, dtype="f"), atol=1e-6, strict=True)


def rewrite(source, path, change):
    """`change` edits the description in place. Each program's code is parsed for it."""
    with safetensors.safe_open(source, "numpy") as file:
        description = json.loads(
            file.metadata()["footsies_jax"],
            object_hook=lambda x: x | {"code": json.loads(x["code"])} if "code" in x else x,
        )
    change(description)
    for node in list(containers(description)):
        if isinstance(node, dict) and "code" in node:
            node["code"] = json.dumps(node["code"])
    metadata = {"footsies_jax": json.dumps(description)}
    safetensors.numpy.save_file(safetensors.numpy.load_file(source), path, metadata)
    return path


def containers(node):
    if isinstance(node, dict | list) and node:
        yield node
        for child in node.values() if isinstance(node, dict) else node:
            yield from containers(child)


def nested(depth, unroll=1):
    inner = {"steps": [nested(depth - 1, unroll)] if depth else [], "results": []}
    return ["scan", [], inner, 0, 0, 1000, False, unroll]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([["iota", [], "float32", [10**6, 10**6], 0]], "size of its values"),
        ([["iota", [], "float32", [10**8], 0]] * 100, "size of its values"),
        ([["iota", [], "int8", [10**12, 0], 0], ["unstack", [15], 0]], "operation's results"),
        ([nested(40)], "nesting"),
        ([nested(3, unroll=1000)], "number of operations"),
        ([["neg", [0]]] * 300_000, "number of operations"),
        ([["pure_callback", [0]]], "pure_callback"),
        ([["convert_element_type", [0], "O"]], "damaged"),
    ],
    ids=["wide", "many", "rows", "deep", "unrolled", "long", "unknown", "type"],
)
def test_a_hostile_program_is_refused_before_it_takes_memory(habits, tmp_path, steps, message):
    def change(description):
        code = description["policy"]["kwargs"]["network"]["kwargs"]["program"]["kwargs"]["code"]
        code["inputs"] = {str(n): ["float32", []] for n in range(15)}
        code["steps"], code["results"] = steps, [0, 0, 0]

    with pytest.raises(FootsiesError, match=message):
        load(rewrite(habits[1], tmp_path / "policy", change))


@pytest.mark.parametrize("trust_code", [False, True])
def test_a_file_of_todays_version_calls_nothing_else(habits, tmp_path, trust_code):
    opener = {"module": "io", "name": "open"}
    recipe = {"call": opener, "args": [str(tmp_path / "ran"), "w"], "kwargs": {}}
    path = rewrite(habits[1], tmp_path / "policy", lambda x: x.update(policy=recipe))
    with pytest.raises(FootsiesError, match="damaged"):
        load(path, trust_code=trust_code)
    assert not (tmp_path / "ran").exists()


ODD = None, True, -1, 0, 1, 7, 2**31, 10**30, 0.5, float("nan"), "", "int8", "add", [], {}, [2**40]


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_a_mutated_file_is_refused_or_plays(habits, tmp_path, seed):
    def mutate(description):
        nodes = list(containers(description))
        node = nodes[rng.integers(len(nodes))]
        key = list(node if isinstance(node, dict) else range(len(node)))[rng.integers(len(node))]
        if rng.random() < 0.2:
            del node[key]
        else:
            node[key] = ODD[rng.integers(len(ODD))]

    rng, refused = np.random.default_rng(seed), 0
    save(mix([habits[2], playing(branching)] if seed else [habits[2]]), tmp_path / "sound")
    for _ in range(tries := 40 if seed else 10):
        try:
            policy = load(rewrite(tmp_path / "sound", tmp_path / "policy", mutate))
        except FootsiesError as error:
            refused += str(tmp_path / "policy") in str(error)
        else:
            jax.jit(policy.act).lower(policy.init(), jax.random.key(0), OBS[0])
    assert refused > tries / 2
