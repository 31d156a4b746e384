"""Plain functions and Equinox modules train, and are stored, as a Flax module is."""

import dataclasses
import functools
import json
import shutil

import chex
import jax
import jax.numpy as jnp
import networks
import numpy as np
import optax
import pytest
from helpers import TINY, python
from networks import EQUINOX, LARGE, PLAIN, RECURRENT, Linen, untrained
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import training
from footsies_jax.agents import Network, NetworkPolicy
from footsies_jax.agents.pytrees import by_name
from footsies_jax.baselines import (
    best_response,
    champion,
    emagnet,
    grandmaster,
    mmd,
    pfsp,
    ppo,
    ppo_rnn,
    psro,
    rnad,
)
from footsies_jax.checks import FootsiesError
from footsies_jax.training.runs.folder import RunFolder
from footsies_jax.training.runs.policies import Policies

KEY = jax.random.key(0)
OBS = np.random.default_rng(0).random((3, 2, 85), np.float32)


def using(network, script=ppo, **settings):
    return type("Config", (script.Config,), {"network": network})(**TINY | settings)


@jax.jit
def logits_of(policy):
    return jax.lax.scan(policy.logits, policy.init(), OBS[0])[1]


def test_every_output_comes_back_for_any_batch():
    params = jax.device_get(untrained(PLAIN).params)
    got = jax.jit(using(PLAIN).forward)(params, OBS)
    chex.assert_trees_all_close(got, networks.plain_apply(params, OBS), atol=1e-5)


def test_further_outputs_of_a_network_that_needs_a_batch():
    network = Network(lambda *_: (), lambda _, obs: (obs[:, :6], obs[:, 6], obs[:, 7:9]))
    assert_array_equal(jax.jit(using(network).forward)((), OBS)[2], OBS[..., 7:9])


def test_a_policy_takes_an_equinox_module_as_it_is():
    model = networks.Equinox(KEY, OBS[0, 0])
    policy = NetworkPolicy(model, EQUINOX, fj.GameConfig())
    assert_allclose(logits_of(policy), jax.jit(jax.vmap(lambda x: model(x)[0]))(OBS[0]), atol=1e-6)
    assert policy.params.torso.layers[0].weight is model.torso.layers[0].weight


@pytest.mark.parametrize("network", [PLAIN, Linen()], ids=["plain", "flax"])
def test_an_optimiser_changes_only_floats(network):
    class Config(type(using(network))):
        optimizer = optax.chain(optax.add_decayed_weights(0.5), optax.sgd(1.0))

    @jax.jit
    def step(before):
        zero = jax.grad(lambda p: 0 * config.forward(p, OBS)[1].sum(), allow_int=True)
        return before.params, before.descend(config, zero(before.params)).params

    config = Config(**TINY)
    before, after = jax.device_get(step(jax.jit(lambda: training.Learner.create(config, KEY))()))
    want = jax.tree.map(lambda x: x / 2 if x.dtype == np.float32 else x, before)
    chex.assert_trees_all_equal(after, want, strict=True)
    assert max(map(np.max, jax.tree.leaves(after))) >= LARGE


@pytest.mark.parametrize("network", [EQUINOX, RECURRENT], ids=["equinox", "recurrent"])
def test_a_saved_policy_has_the_same_weights_under_the_same_names(network, tmp_path):
    fj.agents.save(policy := untrained(network), tmp_path / "policy")
    again = fj.agents.load(tmp_path / "policy")
    chex.assert_trees_all_equal(by_name(again.params), by_name(policy.params), strict=True)


def test_a_warm_start_finds_each_array_by_its_name(tmp_path):
    """Through a temperature too."""
    policy = untrained(EQUINOX)
    fj.agents.save(fj.agents.tempered(policy, 0.5), tmp_path / "policy")
    borrowed = training.borrowed_params(str(tmp_path / "policy"), policy)
    chex.assert_trees_all_equal(*map(jax.tree.leaves, (borrowed, policy)))
    with pytest.raises(FootsiesError, match="do not fit"):
        training.borrowed_params(str(tmp_path / "policy"), untrained(PLAIN))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Network({"w": 1}, networks.call), "init must be a function, not a dict"),
        (lambda: ppo.init(using((PLAIN.init, PLAIN.apply)), KEY), r"Network\(init, apply\)"),
        (lambda: ppo.init(using(Network(PLAIN.init, lambda _, x: x[:6])), KEY), "one value"),
        (lambda: ppo_rnn.init(using(PLAIN, ppo_rnn), KEY), "needs an initial_memory"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((FootsiesError, TypeError), match=message):
        jax.eval_shape(make)


SCRIPTS = {
    emagnet: {},
    pfsp: {},
    mmd: {"magnet_rounds": 2},
    rnad: {},
    psro: {"responses": 2, "warm_responses": False},
    champion: {},
    grandmaster: {},
    ppo_rnn: {},
    best_response: {},
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:On one core")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.__name__.split(".")[-1])
def test_every_script_keeps_each_leafs_type(script):
    """Under a wrapper that needs a key too, unless the script sets up its own games."""
    config = using(RECURRENT if script is ppo_rnn else EQUINOX, script, **SCRIPTS[script])
    if script not in (champion, grandmaster):
        type(config).env = fj.wrappers.Slips(config.env, 0.1)
    algorithm = getattr(script, "ALGORITHM", None) or script.against(fj.agents.load("bot"))
    policy, _ = jax.eval_shape(functools.partial(algorithm.train, config), KEY)
    assert {"float32", "int32"} <= {leaf.dtype.name for leaf in jax.tree.leaves(policy)}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Population(psro.Config):
    @property
    def network(self):
        return Network(lambda *given: networks.plain_init(*given), networks.plain_apply)


@pytest.mark.slow
def test_a_mixture_of_networks_made_of_lambdas_is_saved(tmp_path):
    config = Population(**TINY, responses=1)
    member = training.as_policy(config, untrained(PLAIN).params)
    mixture = fj.agents.mix([member, jax.tree.map(jnp.flip, member)])
    Policies(psro.ALGORITHM, config, RunFolder(tmp_path, [0])).write([mixture], "both", tmp_path)
    assert_allclose(logits_of(fj.agents.load(tmp_path / "both")), logits_of(mixture))


@dataclasses.dataclass(frozen=True, kw_only=True)
class WithEquinox(ppo.Config):
    @property
    def network(self):
        return Network(networks.Equinox, lambda model, obs: model(obs))

    @property
    def env(self):
        return fj.wrappers.Slips(super().env, 0.1)

    @property
    def optimizer(self):
        return optax.chain(training.scale_by_soap(), optax.scale(-self.learning_rate))


@pytest.mark.slow
@pytest.mark.cpu
def test_a_run_learns_an_auxiliary_head_resumes_and_opens_elsewhere(tmp_path, monkeypatch):
    def loss(params, batch, config, index):
        total, metrics = training.losses.ppo(
            config, outputs := config.forward(params, batch.obs), batch, index
        )
        error = ((outputs[2] - 1) ** 2).mean()
        return total + error, metrics | {"error": error}

    monkeypatch.setattr(ppo, "loss", loss)
    config, run = WithEquinox(**TINY | {"learning_rate": 1e-2}), tmp_path / "run"
    options = training.RunOptions(out=run, eval_games=2, checkpoint_every=768, resume=True)
    (path,) = training.run(ppo.ALGORITHM, config, options)
    errors = [row["error"] for row in training.read_metrics(run)]
    assert errors[-1] < errors[0] / 10

    unbroken = fj.agents.load(path)
    assert_array_equal(unbroken.params["order"], np.arange(8) + LARGE)
    path.unlink()
    shutil.rmtree(run / "checkpoints/1536")
    training.run(ppo.ALGORITHM, config, options)
    printed = python(
        "import jax, numpy as np, footsies_jax as fj\n"
        f"policy = fj.agents.load({str(path)!r})\n"
        f"print(jax.jit(policy.logits)((), np.float32({OBS[0, 0].tolist()}))[1].tolist())"
    )
    assert_allclose(json.loads(printed), logits_of(unbroken)[0], atol=1e-6)
