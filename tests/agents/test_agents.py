"""Policies, their files, and matches between them."""

import json
import pickle

import chex
import jax
import numpy as np
import pytest
import safetensors.numpy
from helpers import ROOT, network_policy, situation
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.agents.storage import registry, saving
from footsies_jax.benchmark.paper.protocol import ALGORITHMS
from footsies_jax.cli.provenance import training_of
from footsies_jax.evaluation import Outcome, matches, play, summarize

KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("name", "settings", "want"),
    [
        ("random", {}, [1 / 6] * 6),
        ("random", {"use_special_charge_action": True}, [1 / 9] * 9),
        ("noop", {}, [1]),
        ("block", {}, [0, 1]),
    ],
)
def test_simple_opponents(name, settings, want):
    env = fj.make(**settings)
    policy, obs = fj.agents.load(name, env), env.reset()[1][0]
    _, actions = jax.jit(jax.vmap(lambda key: policy.act(policy.init(), key, obs)))(
        jax.random.split(KEY, 20_000)
    )
    assert_allclose(np.bincount(actions) / 20_000, want, atol=0.01)


def test_the_bot_beats_random(env):
    assert (
        summarize(play(env, fj.agents.load("bot"), fj.agents.load("random"), KEY, 2000))["win_rate"]
        >= 0.8
    )


@pytest.mark.parametrize(
    ("p1", "p2", "attacks"),
    [
        (
            {"move": fj.Move.N_ATTACK, "frame": 4, "connected": True},
            {"move": fj.Move.DAMAGE, "stun": 9},
            1,
        ),
        (
            {"move": fj.Move.N_ATTACK, "frame": 4, "connected": True},
            {"move": fj.Move.GUARD_CROUCH, "stun": 9},
            0,
        ),
        ({"x": -1.0}, {"move": fj.Move.N_ATTACK, "frame": 7}, 1),
        ({"x": -1.0}, {}, 0),
    ],
    ids=["confirms a hit", "not a block", "punishes a whiff", "no kick out of range"],
)
def test_the_bots_reactions(env, p1, p2, attacks):
    bot = fj.agents.load("bot")
    _, logits = jax.jit(type(bot).logits)(bot, bot.init(), env.observe(situation(env, p1, p2))[0])
    assert jax.nn.softmax(logits)[Action.ATTACK] == attacks


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_shipped_agents_are_seed_0_of_the_results(name):
    shipped, trained = fj.agents.load(name), fj.agents.load(ROOT / f"results/paper/runs/{name}-0")
    chex.assert_trees_all_equal(shipped.params, trained.params)
    assert shipped.config == fj.GameConfig()


@pytest.mark.parametrize(
    ("name", "run", "flags"),
    [("grandmaster", "seed-0", "--bfloat16"), ("grandmaster-small", "small-0", "--preset small")],
)
def test_a_shipped_grandmaster_is_seed_0_of_its_command(name, run, flags):
    run = ROOT / "results/grandmaster" / run
    shipped, trained = (saving.fingerprint(fj.agents.load(x)) for x in (name, run))
    assert shipped and shipped == trained
    assert training_of(str(run))["command"] == f"footsies train grandmaster {flags}"


@pytest.mark.parametrize("name", ["champion", "grandmaster", "grandmaster-v1", "grandmaster-v2"])
def test_the_strong_agents_are_the_files_that_were_scored(name):
    score = json.loads((ROOT / f"results/scores/shipped/{name}-0.json").read_text())
    assert saving.fingerprint(fj.agents.load(name)) == score["fingerprint"]
    assert fj.agents.load(name).config == fj.GameConfig()


@pytest.mark.parametrize("kind", [fj.agents.NetworkPolicy, fj.agents.MemoryPolicy])
def test_a_policy_file_keeps_weights_and_settings(tmp_path, kind):
    policy = network_policy(kind=kind, action_delay=12, use_special_charge_action=True)
    fj.agents.save(policy, tmp_path / "policy.safetensors")
    loaded = fj.agents.load(tmp_path)
    assert (type(loaded), loaded.config, loaded.network) == (kind, policy.config, policy.network)
    chex.assert_trees_all_equal(loaded.params, policy.params)
    with pytest.raises(ValueError, match="needs use_special_charge_action"):
        fj.agents.load(tmp_path, fj.make())


def test_a_plain_network_is_saved_in_float32_as_the_packages_own_class(tmp_path):
    class Renamed(fj.agents.NetworkPolicy):
        pass

    plain = jax.tree.map(lambda leaf: leaf.astype("f2").astype("f4"), network_policy())
    halves = jax.tree.map(np.float16, plain.params)
    network, config = plain.network.clone(bfloat16=True), fj.make(padded_obs=True).config
    fj.agents.save(Renamed(halves, network, config), tmp_path / "policy")
    chex.assert_trees_all_equal(fj.agents.load(tmp_path / "policy"), plain, strict=True)
    with safetensors.safe_open(tmp_path / "policy", "numpy") as file:
        assert json.loads(file.metadata()["footsies_jax"])["version"] == 4


def test_a_stack_of_policies_is_not_saved(tmp_path):
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), network_policy(0), network_policy(1))
    with pytest.raises(ValueError, match="It is a stack"):
        fj.agents.save(stack, tmp_path / "policy.safetensors")
    assert not list(tmp_path.iterdir())


def test_features_of_your_own_are_not_saved_as_if_they_were_ours(tmp_path):
    class Doubling(fj.agents.NetworkPolicy):
        def perceive(self, carry, obs):
            return carry, 2 * obs

    fj.agents.save(network_policy(kind=Doubling), tmp_path / "policy")
    assert (fj.agents.load(tmp_path / "policy").perceive((), np.ones(85))[1] == 2).all()


@pytest.mark.parametrize("kind", [fj.agents.NetworkPolicy, fj.agents.MemoryPolicy])
def test_a_policy_reads_padded_observations(env, kind):
    policy, state = network_policy(kind=kind), situation(env, {"charge": 9}, {"guard": 1})
    logits = jax.jit(policy.logits)
    padded, plain = (
        logits(policy.init(), e.observe(state)[0]) for e in (fj.make(padded_obs=True), env)
    )
    chex.assert_trees_all_equal(padded, plain)


BIAS = "policy/params/params/value/bias"


def rewritten(path, edit):
    with safetensors.safe_open(path, "numpy") as file:
        description = json.loads(file.metadata()["footsies_jax"])
    tensors = safetensors.numpy.load_file(path)
    edit(description, tensors)
    return safetensors.numpy.save(tensors, {"footsies_jax": json.dumps(description)})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: b"", "is not a policy"),
        (lambda path: pickle.dumps({"weights": [1.0] * 99}), "is not a policy"),
        (lambda path: path.read_bytes()[:-9], "is damaged"),
        (lambda path: safetensors.numpy.save({"w": np.ones(2)}), "is not a footsies-jax policy"),
        (lambda path: rewritten(path, lambda d, t: d.update(version=99)), "Upgrade footsies-jax"),
        (lambda path: rewritten(path, lambda d, t: d.pop("policy")), "description .* is damaged"),
        (lambda path: rewritten(path, lambda d, t: t.popitem()), "damaged: .* is missing"),
        (lambda path: rewritten(path, lambda d, t: t.update({BIAS: np.ones(2, "f")})), "not fit"),
        (lambda path: rewritten(path, lambda d, t: t[BIAS].fill(np.nan)), "not finite"),
    ],
)
def test_files_that_are_no_policy(tmp_path, damage, message):
    path = tmp_path / "policy.safetensors"
    fj.agents.save(network_policy(), path)
    path.write_bytes(damage(path))
    for read in (fj.agents.load, registry.trained_params):
        with pytest.raises(ValueError, match=message):
            read(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d, t: d.pop("env"), "description .* is damaged"),
        (lambda d, t: t.popitem(), "do not fit"),
        (lambda d, t: t["params/value/bias"].fill(np.nan), "not finite"),
    ],
)
def test_damaged_files_of_version_1(tmp_path, edit, message):
    path = tmp_path / "policy.safetensors"
    path.write_bytes(rewritten(ROOT / "tests/stored/v1/ppo/policy.safetensors", edit))
    with pytest.raises(ValueError, match=message):
        fj.agents.load(path)


GAMES, STEPS = 75, 40


class Script(fj.agents.Policy):
    """Its logits are data, so that every match of `GAMES` between two shares one compilation."""

    table: np.ndarray  # float32[side, STEPS, 6]: on the right, then the left; the last step repeats

    def init(self):
        return 0

    def logits(self, carry, obs):
        is_p1 = obs[fj.make().obs_names.index("own_faces_right")].astype(int)
        return carry + 1, jax.numpy.asarray(self.table)[is_p1, jax.numpy.minimum(carry, STEPS - 1)]


def script(*actions):
    """Plays these, and then holds the last."""
    actions = np.pad(actions, (0, STEPS - len(actions)), "edge")
    return Script(np.tile(100 * np.eye(6, dtype="f")[actions], (2, 1, 1)))


def releaser(release):
    """Walks in with the button down, and lets go at step 30."""
    return script(*[Action.FORWARD_ATTACK] * 30, release)


NOOP = script(Action.NONE)


def test_seats_alternate_and_long_games_count_as_much_as_short_ones(env):
    random_as_p1 = Script(NOOP.table * np.float32([1, 0])[:, None, None])
    match = play(env, random_as_p1, NOOP, KEY, GAMES)
    assert (match.outcome[::2] == Outcome.WIN).all()
    assert (match.outcome[1::2] == Outcome.TIMEOUT).all()
    assert (match.length[1::2] == 4000).all()
    summary = summarize(match)
    assert [summary[key] for key in ("wins", "losses", "draws", "timeouts")] == [38, 0, 0, 37]
    assert summary["mean_return"] == pytest.approx(380 / 75)
    assert summary["wins_as"] == {"P1": 38, "P2": 0}


@pytest.mark.slow
def test_recorded_games_end_as_the_match_says_with_any_number_of_lanes(env, monkeypatch):
    random = fj.agents.load("random")
    match = jax.device_get(play(env, random, random, KEY, 99, record=99))
    assert {Outcome.WIN, Outcome.LOSS} <= set(match.outcome)
    frozen = env.replace(auto_reset=False)
    actions = match.actions[:, : match.length.max()].swapaxes(0, 1)
    state, _ = jax.lax.scan(frozen.step, frozen.reset(num_envs=99)[0], actions)
    a_alive, b_alive = np.where(
        np.arange(99) % 2, [state.p2.alive, state.p1.alive], [state.p1.alive, state.p2.alive]
    )
    assert_array_equal(
        match.outcome, np.select([a_alive, b_alive], [Outcome.WIN, Outcome.LOSS], Outcome.DRAW)
    )
    assert_array_equal(match.length, state.t)
    monkeypatch.setattr(matches, "count_lanes", lambda games: 7)
    chex.assert_trees_all_equal(matches.play(env, random, random, KEY, 99, record=99), match)


def test_a_double_knockout_is_a_draw(env):
    summary = summarize(play(env, releaser(Action.NONE), releaser(Action.NONE), KEY, GAMES))
    assert (summary["draws"], summary["tie_rate"], summary["mean_return"]) == (GAMES, 1, 0)


@pytest.mark.parametrize(
    ("release", "move"), [(Action.NONE, "N_SPECIAL"), (Action.FORWARD, "B_SPECIAL")]
)
def test_wins_are_credited_to_the_special_that_landed(env, release, move):
    wins_by = summarize(play(env, releaser(release), NOOP, KEY, GAMES))["wins_by"]
    assert wins_by == {"N_SPECIAL": 0, "B_SPECIAL": 0} | {move: GAMES}


def test_a_win_in_a_trade_has_a_finisher_and_a_loss_has_none(env):
    # Its kick is live on the frame on which the other's N_SPECIAL is.
    late_kicker = script(*[Action.NONE] * 32, Action.BACK_ATTACK, Action.NONE)
    players = releaser(Action.NONE), late_kicker
    summary = summarize(play(env, *players, KEY, GAMES))
    assert (summary["move_uses"]["DAMAGE"], summary["wins_by"]["N_SPECIAL"]) == (1, GAMES)
    assert (play(env, *players[::-1], KEY, GAMES).finisher == -1).all()


def test_move_uses(env):
    """Holding the button is one press, so one kick; standing on is not a new STAND."""
    match = play(env, script(Action.ATTACK), script(Action.BACK), KEY, GAMES)
    uses = summarize(match)["move_uses"]
    assert {move: count for move, count in uses.items() if count} == {"N_ATTACK": 1, "STAND": 1}
