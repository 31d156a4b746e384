"""Matches in which each policy has its own action delay."""

import json

import chex
import jax
import jax.numpy as jnp
import pytest
from helpers import network_policy
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import agents
from footsies_jax.evaluation.schedule import Schedule

ENV, KEY = fj.make(max_t=60), jax.random.key(0)
pytestmark = pytest.mark.xdist_group("delays")


class Charger(agents.Policy):
    """Walks in while it charges, and lets go. Between two of them, the quicker one wins."""

    def init(self):
        return jnp.int32(0)

    def logits(self, carry, obs):
        return carry + 1, jnp.where(jnp.arange(6) == jnp.where(carry < 16, 5, 0), 0, -jnp.inf)


@pytest.mark.slow
def test_a_delay_follows_its_policy_to_both_seats():
    def play(env, **options):
        return fj.evaluation.play(env, Charger(), Charger(), KEY, 4, **options)

    assert_array_equal(play(ENV, delays=[0, 8]).returns, 10)
    assert_array_equal(play(ENV, delays=[8, 0]).returns, -10)
    chex.assert_trees_all_equal(play(ENV, delays=[4, 4]), play(ENV.replace(action_delay=4)))

    copies = dict.fromkeys(["slow", "quick", "twin"], Charger())
    ranking = fj.evaluation.rank(ENV, copies, KEY, 4, delays={"quick": 0})
    assert ranking.names[0] == "quick"
    assert_array_equal(ranking.returns, [[0, 10, 10], [-10, 0, 0], [-10, 0, 0]])


@pytest.mark.slow
def test_matches_side_by_side_keep_their_own_delays(as_if_on_a_gpu):
    pairs, keys = [(0, 1), (1, 0)], jax.random.split(KEY)
    matches = Schedule(ENV, [Charger()] * 2, pairs, keys, 4, delays=[0, 8])
    assert [match.returns.tolist() for match in matches] == [[10] * 4, [-10] * 4]


@pytest.mark.slow
def test_the_commands_give_each_policy_its_delay(footsies, tmp_path):
    for name, delay in (("quick", 0), ("slow", 12)):
        policy = network_policy(kind=agents.MemoryPolicy, action_delay=delay, max_t=60)
        agents.save(policy, tmp_path / name)
    both = "quick", "slow", "--games=4"
    with pytest.raises(SystemExit, match="--own-delays"):
        footsies("evaluate", *both)
    report = json.loads(footsies("evaluate", *both, "--own-delays", "--json").out)
    assert (report["delays"], report["notes"]) == ([0, 12], [])

    printed = footsies("evaluate", *both, "--delays", 12, 4)
    assert "Action delays in frames: quick 12, slow 4" in printed.out
    assert "slow was trained with action_delay=12 and plays here with 4" in printed.err
    report = json.loads(footsies("rank", *both, "--delays", 12, 4, "--json").out)
    assert dict(zip(report["policies"], report["delays"], strict=True)) == {"quick": 12, "slow": 4}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--delays 4", "one delay for each of the 2"),
        ("--delays 6 8", "multiple of frame_skip"),
        ("--delays -4 8", "from 0 to 3,600"),
        ("--delays 4 8 --action-delay 8", "Choose one of"),
        ("--delays 4 8 --save-replays out", "needs equal delays"),
    ],
)
def test_bad_flags(footsies, tmp_path, flags, message):
    with pytest.raises(SystemExit, match=message):
        footsies("evaluate", "bot", "bot", *flags.split())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("env", "options", "message"),
    [
        (ENV, dict(delays=[0, 12]), "from 0 to 8"),
        (ENV, dict(delays=[0]), "each of 2 policies"),
        (ENV, dict(delays=[0, 8], record=1), "one action delay"),
        (fj.wrappers.Delays(ENV, [0, 8]), dict(delays=[0, 8]), "only one delay"),
        (fj.wrappers.Slips(fj.wrappers.Versus(ENV, "noop"), 0.1), {}, "needs both seats"),
        (ENV.config, {}, "needs fj.make"),
    ],
)
def test_bad_arguments(env, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fj.evaluation.play(env, Charger(), Charger(), KEY, 4, **options)


@pytest.mark.slow
def test_a_script_plays_for_the_delay_that_a_match_gives_it():
    slow, quick, key = fj.make(action_delay=16), fj.make(), jax.random.key(0)
    bot, random = (fj.agents.load(name, slow) for name in ("bot", "random"))
    given = fj.evaluation.play(slow, bot, random, key, 32, delays=[8, 8])
    direct = fj.evaluation.play(quick, fj.agents.load("bot"), random, key, 32)
    assert given.length.tolist() == direct.length.tolist()


@pytest.mark.slow
def test_a_switch_can_be_turned_off_as_well_as_on(footsies):
    fj.agents.save(network_policy(use_reward_budget=True, max_t=2), "mine")

    def played_with(*flags):
        printed = footsies("evaluate", "mine", "noop", "--games=1", "--json", *flags).out
        return json.loads(printed)["settings"]["use_reward_budget"]

    assert played_with() and played_with("--use-reward-budget")
    assert not played_with("--no-use-reward-budget")
    fj.agents.save(network_policy(use_special_charge_action=True), "mine")
    with pytest.raises(SystemExit, match="needs use_special_charge_action"):
        played_with("--no-use-special-charge-action")
