"""The pieces of the score that need no training."""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import network_policy, recording, unpadded

import footsies_jax as fj
from footsies_jax import Action, agents
from footsies_jax.agents.long_memory import lengthened
from footsies_jax.agents.opening import Opened, Opening
from footsies_jax.benchmark.score import frozen, ladder, portfolio, protocol
from footsies_jax.benchmark.score.trials import LifeTable
from footsies_jax.training import scale_by_soap


@pytest.fixture(scope="module")
def seen():
    """What P1 saw in 200 recorded steps."""
    obs = recording()[1]["obs"]
    return unpadded(obs.reshape(len(obs), -1, obs.shape[-1])[:200, 0])


@jax.jit
def logits_over(policy, obs):
    return jax.lax.scan(policy.logits, policy.init(), obs)[1]


def standing(env, distance, **opponent):
    state, _ = env.reset()
    p1, p2 = state.p1.replace(x=0.0), state.p2.replace(x=distance, **opponent)
    return env.observe(state.replace(p1=p1, p2=p2))[0]


def test_what_the_protocol_fixes_is_unchanged(seen):
    """If this fails, stored scores no longer compare: undo the change, or raise the version."""
    weights = b"".join(path.read_bytes() for path in sorted(frozen.FOLDER.glob("*.safetensors")))
    bot = np.round(100 * jax.nn.softmax(logits_over(agents.load("bot"), seen))).astype(np.int8)
    plan = repr((jax.tree.leaves(protocol.FULL), ladder.SCRIPTED, ladder.TRAINED)).encode()
    digest = hashlib.sha256(weights + bot.tobytes() + plan).hexdigest()
    assert (protocol.VERSION, digest[:16]) == (1, "fcb8c31786db79a9")


def test_a_long_memory_changes_nothing_until_it_is_trained(seen):
    short = network_policy(kind=agents.MemoryPolicy)
    longer = lengthened(short, short.config)
    assert longer.input_size > short.input_size
    np.testing.assert_allclose(logits_over(longer, seen), logits_over(short, seen), atol=1e-4)


def test_weights_follow_their_inputs_into_a_game_with_charge_actions(seen):
    short = network_policy(kind=agents.MemoryPolicy)
    longer = lengthened(short, fj.GameConfig(use_special_charge_action=True))
    before, after = logits_over(short, seen), logits_over(longer, np.insert(seen, [47] * 3, 0, 1))
    np.testing.assert_allclose(after[:, :6], before, atol=1e-4)
    np.testing.assert_allclose(after[:, 6:], np.tile(before[:, :1] - 3, 3), atol=1e-4)


def test_the_long_memory_counts_the_opponents_moves_by_distance(env):
    policy = lengthened(network_policy(kind=agents.MemoryPolicy), fj.GameConfig())
    far_walk, near_kick = (
        standing(env, 4.0, move=fj.Move.FORWARD),
        standing(env, 2.0, move=fj.Move.B_ATTACK),
    )
    hit = standing(env, 2.0, move=fj.Move.DAMAGE)
    steps = jnp.stack([far_walk] * 12 + [near_kick] * 4 + [hit] * 240)
    features = jax.lax.scan(policy.perceive, policy.init(), steps)[1][-1]

    expected = np.zeros((4, 6))
    expected[3, 1], expected[0, 5] = 12 / (12 + 4), 4 / (4 + 4)
    np.testing.assert_allclose(features[-24:], 2 * expected.ravel(), atol=1e-6)
    np.testing.assert_allclose(features[-32:-24], [1] * 7 + [0], atol=1e-5)  # 256 steps


def test_an_opening_ends_for_good_by_time_or_by_distance_and_is_saved(env, tmp_path):
    agents.save(Opened(Opening(int(Action.ATTACK), 3, 3.0), agents.load("block")), tmp_path / "p")
    policy, far, near = agents.load(tmp_path / "p"), standing(env, 4.0), standing(env, 2.0)
    assert logits_over(policy, jnp.stack([far] * 4)).argmax(1).tolist() == [3, 3, 3, 1]
    assert logits_over(policy, jnp.stack([far, near, far, far])).argmax(1).tolist() == [3, 1, 1, 1]


def test_own_weights_are_found_in_mixtures_wrappers_and_stacks():
    a, b = (network_policy(seed, agents.MemoryPolicy) for seed in (1, 2))
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), a, b)

    def found(victim):
        return [p.params["params"]["value"]["bias"] for p in portfolio.own_weights(victim)]

    assert found(agents.mix([a, agents.load("bot"), b], [1, 5, 2])) == found(b) + found(a)
    assert found(agents.tempered(a, 0.5)) == found(a) != found(b)
    assert found(stack) == found(a) + found(b)
    assert found(network_policy()) == []


def test_soap_learns_from_correlated_inputs_on_which_adam_crawls():
    rng = np.random.default_rng(0)
    mixing = np.logspace(0, -2, 8)[:, None] * np.linalg.qr(rng.normal(size=(8, 8)))[0]
    batches = np.float32(rng.normal(size=(3000, 8, 8)) @ mixing)
    target = np.float32(rng.normal(size=(8, 3)))

    def error_after(scale):
        step_size = optax.linear_schedule(0.01, 0, len(batches))
        optimizer = optax.chain(scale, optax.scale_by_learning_rate(step_size))

        def step(carry, inputs):
            weights, state = carry
            update, state = optimizer.update(inputs.T @ inputs @ (weights - target), state)
            return (weights + update, state), None

        start = jnp.zeros_like(target)
        weights, _ = jax.lax.scan(step, (start, optimizer.init(start)), batches)[0]
        return np.abs(weights - target).mean()

    assert error_after(scale_by_soap()) < error_after(optax.scale_by_adam()) / 5


def test_a_life_table_by_hand():
    """One lane loses at every step. The other wins at its second, and so on for ever."""
    table = LifeTable(lanes=2, steps=4)
    for wins in (0, 1, 0, 1):
        table.add(np.array([-10, 10 * wins]), np.array([True, wins], bool))
    assert table.games == 6
    np.testing.assert_allclose(table.survival(), [1, 1 / 3, 0, 0, 0])
    assert table.estimate(max_t=100) == pytest.approx((-10 / 3, 0))


@pytest.mark.parametrize("max_t", [300, 4000])
def test_a_short_trial_values_games_that_outlast_it(max_t):
    """A fifth of the games are lost at once. The rest are won, after 300 steps on average."""
    rng, table, is_new = np.random.default_rng(0), LifeTable(4000, 200), np.ones(4000, bool)
    for _ in range(200):
        lost, won = is_new & (rng.random(4000) < 0.2), ~is_new & (rng.random(4000) < 1 / 300)
        is_new = lost | won
        table.add(10.0 * won - 10.0 * lost, is_new)
    timeouts = 0.8 * (1 - 1 / 300) ** (max_t - 1)
    found = table.estimate(max_t)
    assert found.timeouts == pytest.approx(timeouts, abs=0.02)
    assert found.mean_return == pytest.approx(10 * (0.8 - timeouts) - 2, abs=0.25)


def test_a_trial_in_which_nothing_ends_is_worth_nothing():
    table = LifeTable(lanes=3, steps=8)
    for _ in range(8):
        table.add(np.zeros(3), np.zeros(3, bool))
    assert table.estimate(max_t=100) == (0, 1)


def test_intervals_by_hand(env):
    def match(mean, error, games=100):
        return {"mean_return": mean, "return_sem": error, "games": games}

    assert ladder.interval(env, [match(2, 0.5)], sign=-1) == pytest.approx([-2.98, -1.02])
    assert ladder.interval(env, [match(1, 0.6), match(3, 0.8)]) == pytest.approx([1.02, 2.98])
    assert ladder.interval(env, [match(10, 0)]) == pytest.approx([9.7, 10])


def test_the_budget_adds_up():
    assert protocol.QUICK.timesteps / protocol.MILLION == 8 * 0.25 + 3 * 0.75 + 2
