"""What holds for any play."""

import jax
import numpy as np
import pytest
from helpers import play, situation
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax.game import exact
from footsies_jax.game.moves import MOVES

SHAPED = fj.make(guard_break_reward=0.7, use_reward_budget=True, use_special_charge_action=True)
FRAMES = fj.make(frame_skip=1, action_delay=0, auto_reset=False)


def held_actions(choices, steps):
    """Runs of one action, which reach walls and charges as independent draws would not."""
    runs = st.lists(
        st.tuples(st.integers(0, choices - 1), st.integers(1, 20)), min_size=1, max_size=40
    )
    return runs.map(lambda pairs: np.resize(np.repeat(*np.transpose(pairs)), steps))


@jax.jit
def shaped_game(actions):
    return jax.lax.scan(SHAPED.step, SHAPED.reset()[0], actions)[1]


@given(held_actions(9, 300), held_actions(9, 300))
def test_zero_sum_and_inside_the_walls(p1, p2):
    ts = jax.device_get(shaped_game(np.column_stack([p1, p2])))
    assert_array_equal(ts.reward[:, 0], -ts.reward[:, 1])
    x = 4 * ts.obs[..., SHAPED.obs_names.index("own_x")]
    assert np.abs(x).max() <= 5 - 0.4 + 1e-6  # less half of the narrowest push box


@given(st.integers(1, 60), st.sampled_from([-1, 1]), st.integers(0, 7), st.integers(1, 8))
def test_private_features_never_reach_the_opponent(charge, direction, age, chosen):
    plain = situation(SHAPED)
    secret = situation(SHAPED, p2={"charge": charge, "tap_direction": direction, "tap_age": age})
    seat = plain.seats[1].remember(jax.numpy.int32(chosen)).replace(charging=True)
    before, after = (
        SHAPED.observe(plain),
        SHAPED.observe(secret.replace(seats=(plain.seats[0], seat))),
    )
    assert_array_equal(before[0], after[0])
    assert (before[1] != after[1]).sum() == 5  # primed, charge, two of the one-hot, charging


@given(held_actions(3, 80))
def test_the_tap_counters_agree_with_a_whole_history(actions):
    history = [0] * 20  # newest first
    columns = [FRAMES.obs_names.index(f"own_primed_{name}") for name in ("back", "forward")]
    for action, (_, ts) in zip(actions, play(FRAMES, situation(FRAMES), actions), strict=True):
        history.insert(0, action)
        i = next((i for i in range(8) if history[i]), None)
        primed = [i is not None and history[i] == d and 0 in history[i + 1 : i + 9] for d in (1, 2)]
        assert ts.obs[0, columns].tolist() == primed


SPEEDS = {abs(speed) for data in MOVES.values() for speed in (data.walk, *data.speed.values())}


@pytest.mark.parametrize("speed", sorted(SPEEDS - {0}))
def test_movement_equals_float64(speed):
    rng = np.random.default_rng(0)
    product = float(np.float32(speed)) * float(exact.DT)
    near_zero = rng.normal(size=200_000) * 10.0 ** rng.uniform(-9, 0, 200_000)
    x = np.concatenate(
        [rng.uniform(-5.5, 5.5, 400_000), near_zero, near_zero - product, [0]]
    ).astype(np.float32)
    got = jax.jit(exact.add_stride)(x, *exact.stride(speed))
    assert_array_equal(got, (x.astype(np.float64) + product).astype(np.float32))


@pytest.mark.parametrize("divisor", [1, 10, 25, 60])
def test_division_is_exact(divisor):
    n = np.arange(-1023, 1024, dtype=np.float32)
    high, low = exact.reciprocal(divisor)
    assert_array_equal(jax.jit(lambda n: n * high + n * low)(n), n / np.float32(divisor))
