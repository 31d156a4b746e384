"""States that a search can merge, rebuild and draw."""

import functools
import itertools
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, play, situation
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import Action, Move
from footsies_jax._internal import cpu
from footsies_jax.evaluation.behaviour.timeline import rows_of
from footsies_jax.wrappers import Delays, Starts

KEY, GAMES, STEPS = jax.random.key(0), 64, 200
SETTINGS = {
    "usual": {},
    "long delay": dict(frame_skip=1, action_delay=19, padded_obs=True),
    "charges": dict(
        frame_skip=3,
        action_delay=0,
        use_special_charge_action=True,
        guard_break_reward=1.0,
        use_reward_budget=True,
    ),
    "small": dict(small=True),
}
pytestmark = pytest.mark.xdist_group("state")
settings = pytest.mark.parametrize("name", SETTINGS)


@functools.partial(jax.jit, static_argnums=0, compiler_options=cpu.effort(0))
def rollout(env, state, actions):
    def step(before, action):
        after, ts = env.step(before, action)
        return after, (before, env.observe(before), ts.reward)

    return jax.lax.scan(step, state, actions)[1]


def runs_of_actions(env, seed):
    rng, shape = np.random.default_rng(seed), (STEPS, GAMES, 2)
    actions = rng.choice([Action.FORWARD, Action.BACK, *range(env.num_actions)], shape)
    for step in range(1, STEPS):
        actions[step] = np.where(rng.random(shape[1:]) < 0.6, actions[step - 1], actions[step])
    return actions.astype(np.int32)


@functools.cache
def played(name):
    """An environment, and the states and observations of some games: [steps, games]."""
    env = fj.make(**SETTINGS[name])
    start, _ = env.reset(num_envs=GAMES)
    start = start.replace(p1=start.p1.replace(guard=np.arange(GAMES) % (start.p1.guard + 1)))
    if env.config.use_reward_budget:
        start = start.replace(guard_rewards=(3 - start.p1.guard)[:, None] * np.array([0, 1]))
    return env, *jax.device_get(rollout(env, start, runs_of_actions(env, 0)))[:2]


def documented(title):
    """The names in the first column of a table in the manual."""
    table = (ROOT / "docs/api.md").read_text("utf-8").split(f"| {title} |")[1].split("\n\n")[0]
    rows = [row.split("|")[1] for row in table.splitlines()[2:] if "read only" not in row]
    return re.findall(r"`(\w+)`", "".join(rows))


def rows(state):
    """A row of leaves for each game."""
    leaves = [np.reshape(leaf, (*state.t.shape, -1)) for leaf in jax.tree.leaves(state)]
    return np.concatenate(leaves, axis=-1, dtype=np.float64)


@pytest.mark.slow
@settings
def test_the_documented_fields_rebuild_every_state(name):
    env, states, _ = played(name)
    blank = jax.tree.map(lambda x: np.broadcast_to(x, (STEPS, GAMES, *x.shape)), env.reset()[0])
    of_fighter = documented("field of `state.p1` and `state.p2`")
    p1, p2 = (
        new.replace(**{field: getattr(old, field) for field in of_fighter})
        for new, old in zip(blank.fighters, states.fighters, strict=True)
    )
    others = {field: getattr(states, field) for field in documented("field of `state`")}
    chex.assert_trees_all_equal(blank.replace(p1=p1, p2=p2, **others), states)


@pytest.mark.slow
@settings
def test_a_drawn_state_shows_the_seat_what_it_saw(name):
    env, _, obs = played(name)
    drawn = env.sample_state(KEY, obs)  # [steps, games, the seat that saw]
    assert_array_equal(np.asarray(env.observe(drawn))[:, :, [0, 1], [0, 1]], obs)
    assert drawn.waiting.shape == (STEPS, GAMES, 2, 2, env.config.delay_steps)
    assert set(np.unique(drawn.chosen[:, :, 0, 1])) == set(range(env.num_actions))


@pytest.mark.slow
@settings
def test_whatever_a_fighter_hides_can_be_drawn(name):
    env, states, obs = played(name)
    truth, seen = rows_of(states, slice(None, None, 20)), obs[::20, :, 0]
    drawn = jax.device_get(env.sample_state(KEY, np.broadcast_to(seen, (400, *seen.shape))))
    for ours, theirs in zip(drawn.fighters, truth.fighters, strict=True):
        for field in set(ours.names()) - {"charge"}:  # which has too many values for these draws
            assert (getattr(ours, field) == getattr(theirs, field)).any(axis=0).all(), field
        assert set(np.unique(theirs.charge)) <= set(np.unique(ours.charge))
    assert (drawn.charging == truth.charging).any(axis=0).all()
    assert (drawn.guard_rewards == truth.guard_rewards).all()
    if env.config.small:  # so each is one of the small game's own states
        for fighter in drawn.fighters:
            chex.assert_trees_all_equal(fj.game.small.simplify(fighter), fighter)


def test_only_an_observation_that_no_state_gives_is_refused(env):
    obs = env.observe(situation(env, {"move": Move.N_ATTACK, "frame": 3}, {"charge": 7}))[1]
    assert_array_equal(env.observe(env.sample_state(KEY, obs))[1], obs)
    with pytest.raises(ValueError, match="its own_frame of"):
        env.sample_state(KEY, obs.at[env.obs_names.index("own_frame")].add(0.01))
    with pytest.raises(ValueError, match="85 wide, not 3"):
        env.sample_state(KEY, obs[:3])


@pytest.mark.parametrize("delay", [8, pytest.param(0, marks=pytest.mark.slow)])
def test_what_a_frozen_fighter_was_told_to_do_leaves_no_trace(delay):
    env = fj.make(action_delay=delay)
    start = situation(env, {"move": Move.GUARD_BREAK, "stun": 30})
    ends = [
        play(env, start, [*early, *[Action.NONE] * 4])[-1][0]
        for early in itertools.product([Action.NONE, Action.BACK, Action.FORWARD_ATTACK], repeat=3)
    ]
    chex.assert_trees_all_equal(*ends)


@pytest.mark.slow
def test_a_search_finds_no_more_states_than_their_futures_tell_apart():
    """From close range, so that there are threats, hits and blocks. P2 only walks back."""
    env, size = fj.make(action_delay=0, auto_reset=False), 4096
    rng, own = np.random.default_rng(0), np.arange(size) % 6
    states = jax.tree.map(lambda x: x[None], situation(env, {"x": -0.8}, {"x": 1.6}))
    for _ in range(5):
        assert 6 * len(states.t) <= size
        parents = rows_of(jax.device_get(states), np.arange(size) // 6 % len(states.t))
        children = jax.device_get(env.step(parents, np.column_stack([own, own * 0 + 1]))[0])
        states = rows_of(children, np.unique(rows(children), axis=0, return_index=True)[1])

    def hashed(obs):
        return np.asarray(obs).view(np.uint32).reshape(size, -1) @ rng.integers(2**62, size=170)

    digest = hashed(env.observe(children))
    for future in rng.integers(6, size=(40, 14, 2)):
        state = children
        for actions in future:
            state, ts = env.step(state, np.tile(actions, (size, 1)))
            digest += hashed(ts.obs)
    assert len(np.unique(digest)) == len(states.t) > 500


@pytest.mark.parametrize("steps", [0, 1, 8, 9, 20])
def test_waiting_actions_are_read_and_set_in_the_order_in_which_they_are_done(steps):
    state = fj.state.initial_state(fj.GameConfig(action_delay=4 * steps), (3,))
    actions = np.random.default_rng(0).integers(9, size=(3, 2, 25), dtype=np.int32)
    seats = state.seats
    for both in actions.T:
        seats = tuple(map(type(seats[0]).remember, seats, both))
    queued = state.replace(seats=seats)
    assert_array_equal(queued.waiting, actions[..., 25 - steps :])
    assert_array_equal(queued.chosen, actions[..., -1])
    by_name = state.replace(waiting=actions[..., 25 - steps :], chosen=actions[..., -1])
    chex.assert_trees_all_equal(by_name, queued)
    chex.assert_trees_all_equal(queued.holding(3, 3), state.replace(waiting=3, chosen=3))


def test_the_first_waiting_action_is_done_next(env):
    state, _ = env.reset()
    state = state.replace(waiting=state.waiting.at[1].set([Action.BACK, Action.ATTACK]))
    moves = [after.p2.move for after, _ in play(env, state, [Action.NONE] * 2)]
    assert moves == [Move.BACKWARD, Move.N_ATTACK]
    with pytest.raises(ValueError, match=r"waiting has shape \(2, 2\), which \(3,\)"):
        state.replace(waiting=[1, 2, 3])
    with pytest.raises(ValueError, match="Action 9 is out of range"):
        state.replace(waiting=9)
    with pytest.raises(ValueError, match="guard_rewards must be an integer from 0 to 3"):
        state.replace(guard_rewards=[0, 4])


@pytest.mark.slow
def test_a_state_from_a_game_with_another_delay_keeps_its_latest_actions(env):
    start = env.reset()[0].replace(waiting=[Action.ATTACK, Action.BACK])
    state, _ = Starts(env.replace(action_delay=40), lambda key: start).reset(KEY)
    assert state.waiting[0].tolist() == [Action.ATTACK] * 9 + [Action.BACK]
    assert env.replace(action_delay=4).step(start, [0, 0])[0].p1.move == Move.BACKWARD


@pytest.mark.slow
def test_a_quicker_seat_keeps_only_what_still_waits():
    env = Delays(fj.make(action_delay=40), [4, 36])
    state, _ = jax.lax.scan(env.step, env.reset()[0], jnp.ones((12, 2), int))
    assert state.waiting.tolist() == [[0] * 9 + [1], [0] + [1] * 9]
