"""Each wrapper against the bare environment, driven by hand."""

import dataclasses
import functools
import pickle

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import struct
from helpers import ROOT, always, network_policy, python, with_logits
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import agents
from footsies_jax._internal import cpu
from footsies_jax.wrappers import Delays, Episodes, Slips, Starts, Versus, Wrapper

GAMES, STEPS = 16, 150
ENV = fj.make(max_t=40, return_final_obs=True, guard_break_reward=1.0)
KEY, EACH = jax.random.key(0), np.arange(GAMES)
ACTIONS = np.random.default_rng(0).integers(6, size=(STEPS, GAMES, 2), dtype=np.int32)
pytestmark = pytest.mark.xdist_group("wrappers")


quickly_compiled = functools.partial(jax.jit, compiler_options=cpu.effort(0))


@quickly_compiled
def rollout(env, actions):
    """The first state and observations, and then the state and `TimeStep` after each step."""

    def step(state, action):
        state, ts = env.step(state, action)
        return state, (state, ts)

    start, obs = env.reset(KEY, num_envs=GAMES)
    return start, obs, *jax.lax.scan(step, start, actions)[1]


def run(env, actions=ACTIONS):
    return jax.device_get(rollout(env, actions))


def by_hand(actions, env=ENV):
    """The bare environment's states and `TimeStep`s."""
    return run(Wrapper(env), np.int32(actions))[2:]


def chosen(ts, env=ENV):
    """The actions that each seat was given, as its own observation shows them."""
    return ts.final_obs[..., env.obs_names.index("own_chose_none") :][..., :6].argmax(-1)


def at(tree, index):
    return jax.tree.map(lambda leaf: leaf[index], tree)


def before(start, states):
    return np.concatenate([start[None], states[:-1]])


def near(key):
    state, _ = ENV.reset()
    return state.replace(p1=state.p1.replace(x=jax.random.uniform(key, minval=-1, maxval=0.5)))


def any_delays(key):
    return 4 * jax.random.randint(key, (2,), 0, 3)


class Counter(agents.Policy):
    """Its action shows its memory, its weights and from which side it looks."""

    offset: int

    def init(self):
        return 0

    def act(self, carry, key, obs):
        side = jnp.int32(obs[ENV.obs_names.index("own_faces_right")])
        return carry + jnp.int32(1), (carry // 2 + self.offset + side) % 6


def stack(env=ENV, chance=0.2):
    varied = Slips(Starts(Delays(env, any_delays), near), [chance, 0.1])
    mixture = agents.mix([agents.load("bot", env), agents.load("random")])
    return Episodes(Slips(Versus(varied, mixture), chance))


@pytest.mark.parametrize("seat", [None, pytest.param(EACH % 2, marks=pytest.mark.slow)])
def test_versus(seat):
    for offset in (0, 3):
        compiled = rollout._cache_size()
        start, obs, states, ts = run(Versus(ENV, Counter(offset), seat), ACTIONS[..., 0])
        seats, t = before(start.seat, states.seat), before(start.game.t, states.game.t)
        own, replies = ACTIONS[..., 0], (t // 2 + offset + seats) % 6
        games, want = by_hand(
            np.where(seats[..., None] == [0, 1], own[..., None], replies[..., None])
        )
        chex.assert_trees_all_equal(states.game, games)
        step = np.arange(STEPS)[:, None]
        assert_array_equal(obs, ENV.reset()[1][start.seat])
        assert_array_equal(ts.obs, want.obs[step, EACH, states.seat])
        assert_array_equal(ts.final_obs, want.final_obs[step, EACH, seats])
        assert_array_equal(ts.reward, want.reward[step, EACH, seats])
        assert ts.reward.any() and ts.invalid_action.shape == ts.reward.shape
    assert rollout._cache_size() == compiled  # for the second opponent

    changed = seats != states.seat
    assert not changed[~ts.done].any()
    if seat is None:
        assert 0.3 < changed[ts.done].mean() < 0.7
    else:
        assert (seats == seat).all()


@pytest.mark.slow
def test_both_seats_of_versus_see_what_a_wrapper_inside_it_shows():
    class Blind(Wrapper):
        def reset(self, key=None, *, num_envs=None):
            state, obs = super().reset(key, num_envs=num_envs)
            return state, 0 * obs

        def step(self, state, actions):
            state, ts = super().step(state, actions)
            return state, ts._replace(obs=0 * ts.obs)

    start, obs, states, ts = run(Versus(Blind(ENV), Counter(0), seat=1), ACTIONS[..., 0])
    assert not obs.any() and not ts.obs.any()
    replies = before(start.game.t, states.game.t) // 2 % 6  # 1 more if it saw that it is P1
    games, _ = by_hand(np.stack([replies, ACTIONS[..., 0]], axis=-1))
    chex.assert_trees_all_equal(states.game, games)


def test_episodes_and_slips():
    _, _, states, ts = run(Episodes(Slips(ENV, [0.0, 0.3])))
    played, slipped = chosen(ts), states.slipped
    games, want = by_hand(played)
    chex.assert_trees_all_equal((states.game, ts), (games, want))
    assert_array_equal(played[~slipped], ACTIONS[~slipped])
    assert not slipped[..., 0].any() and slipped[..., 1].mean() == pytest.approx(0.3, abs=0.03)

    running, last = np.zeros((2, GAMES, 3))
    for step in range(STEPS):
        running += np.column_stack([want.reward[step], np.ones(GAMES)])
        done = want.done[step]
        last[done], running[done] = running[done], 0
        assert_array_equal(states.episode_return[step], last[:, :2])
        assert_array_equal(states.episode_length[step], last[:, 2])
    assert want.terminated.any() and want.truncated.any()


def test_a_slip_is_uniform_and_hides_no_invalid_action():
    _, _, states, ts = run(Episodes(Slips(ENV, [1.0, 0.5])), np.full_like(ACTIONS, 99))
    assert states.slipped[..., 0].all() and ts.invalid_action.all()
    both = chosen(ts)[states.slipped[..., 1]]
    assert_allclose(np.bincount(both.ravel()) / both.size, 1 / 6, atol=0.03)
    assert (both[:, 0] == both[:, 1]).mean() == pytest.approx(1 / 6, abs=0.04)


def test_starts():
    start, obs, states, ts = run(Starts(ENV, near))
    earlier = jax.tree.map(before, start.game, states.game)
    (games, want), seen = quickly_compiled(lambda s: (ENV.step(s, ACTIONS), ENV.observe(s)))(
        earlier
    )
    assert_array_equal(before(obs, ts.obs), seen)
    chex.assert_trees_all_equal(ts._replace(obs=None), want._replace(obs=None))
    chex.assert_trees_all_equal(at(states.game, ~ts.done), at(games, ~ts.done))
    places = np.concatenate([start.game.p1.x, states.game.p1.x[ts.done]])
    assert len(set(places)) == len(places) > 3 * GAMES and -1 <= min(places) < max(places) < 0.5


@pytest.mark.parametrize(
    ("longest", "frames"),
    [
        (8, 8),
        (8, 0),
        pytest.param(40, 8, marks=pytest.mark.slow),
        pytest.param(40, 36, marks=pytest.mark.slow),
    ],
)
def test_equal_delays_are_the_environments_own(longest, frames):
    _, _, states, ts = run(Delays(ENV.replace(action_delay=longest), [frames, frames]))
    games, want = by_hand(ACTIONS, ENV.replace(action_delay=frames))
    chex.assert_trees_all_equal((states.game.fighters, ts), (games.fighters, want))
    if longest == 8:
        chex.assert_trees_all_equal(jax.tree.leaves(states.game), jax.tree.leaves(games))


@pytest.mark.slow
def test_drawn_delays_hold_back_the_actions_that_slips_gave():
    start, _, states, ts = run(Delays(Slips(ENV, [0.3, 0.3]), any_delays))
    delays, t = before(start.delays, states.delays), before(start.game.t, states.game.t)
    assert len(np.unique(delays.reshape(-1, 2), axis=0)) == 9
    assert_array_equal(delays[~ts.done], states.delays[~ts.done])
    assert (delays[ts.done] != states.delays[ts.done]).any()
    due = np.take_along_axis(chosen(ts), np.arange(STEPS)[:, None, None] - delays // 4, axis=0)
    games, want = by_hand(due * (t[..., None] >= delays // 4), ENV.replace(action_delay=0))
    chex.assert_trees_all_equal((states.game.fighters, ts.reward), (games.fighters, want.reward))


@pytest.mark.slow
def test_a_batch_is_so_many_single_games():
    env = stack()

    def alone(key, actions):
        return jax.lax.scan(env.step, env.reset(key)[0], actions)

    single = quickly_compiled(jax.vmap(alone, (0, 1), (0, 1)))(
        jax.random.split(KEY, GAMES), ACTIONS[..., 0]
    )
    _, _, states, ts = run(env, ACTIONS[..., 0])
    chex.assert_trees_all_equal(single, (at(states, -1), ts))
    assert_array_equal(quickly_compiled(env.observe)(at(states, -1)), ts.obs[-1])
    assert single[0].key.dtype == np.uint32  # a checkpoint cannot hold a typed key


@pytest.mark.slow
def test_without_auto_reset_a_finished_game_stays():
    _, _, states, ts = run(stack(ENV.replace(auto_reset=False)), ACTIONS[..., 0])
    assert ts.done[40:].all() and not ts.reward[40:].any()
    for part in (states.game, states.seat, states.delays, ts.obs):
        chex.assert_trees_all_equal(at(part, 40), at(part, -1))
    assert_array_equal(states.episode_return[-1], ts.reward.sum(0))
    assert_array_equal(states.episode_length[-1], ts.done.argmax(0) + 1)


@pytest.mark.slow
def test_every_order_plays_the_same_games():
    """Compiling all 24 would take minutes. Between these two, every pair changes places."""
    layers = [
        Episodes,
        lambda env: Starts(env, near),
        lambda env: Delays(env, any_delays),
        lambda env: Slips(env, [0.3, 0.3]),
    ]
    results = []
    for order in (layers, layers[::-1]):
        env = ENV
        for layer in order:
            env = layer(env)
        _, obs, states, ts = run(env)
        results.append((obs, ts, states.game, states.episode_return, states.delays))
    chex.assert_trees_all_equal(*results)


def test_a_second_scan_uses_the_first_ones_program():
    traces = []

    class Noted(Wrapper):
        def step(self, state, actions):
            traces.append(1)
            return state, actions

    env = Noted(ENV)
    for _ in range(2):
        jax.lax.scan(env.step, 0, np.arange(3))
    assert len(traces) == 1
    assert ENV.step is ENV.step  # which is all that JAX needs of the bare environment


@pytest.mark.slow
def test_calls_from_python_do_not_compile_again_for_new_weights():
    traces = []

    class Noted(agents.NetworkPolicy):
        def logits(self, carry, obs):
            traces.append(1)
            return super().logits(carry, obs)

    def replies(env):
        state, _ = env.reset(KEY, num_envs=GAMES)
        states = [state := env.step(state, 0 * EACH)[0] for _ in range(10)]
        return np.array([each.game.seats[1].chosen() for each in states])

    policy = network_policy(kind=Noted)
    uniform, forward = (
        Versus(ENV, policy.replace(params=params), seat=0)
        for params in (with_logits(np.zeros(6)), always(2))
    )
    drawn = replies(uniform)  # anew for each game and each step
    assert len(np.unique(drawn, axis=0)) == 10 and len(np.unique(drawn.T, axis=0)) == GAMES
    traces.clear()
    assert (replies(forward) == 2).all() and not traces


def test_a_stack_is_built_from_traced_values_and_keeps_its_types():
    def types(state):
        return [jax.typeof(leaf) for leaf in jax.tree.leaves(state)]

    def play(chance, x):
        start, _ = ENV.reset()
        placed = Starts(ENV, lambda key: start.replace(p1=start.p1.replace(x=x)))
        env = Episodes(Slips(Versus(placed, Counter(jnp.int32(x)), jnp.int32(x > 0)), chance))
        state, _ = env.reset(KEY, num_envs=2)
        after, ts = env.step(state, jnp.zeros(2, jnp.uint8))
        assert types(after) == types(state)
        return after.slipped, ts.obs

    slipped, obs = jax.eval_shape(jax.vmap(play), jnp.zeros(3), jnp.zeros(3))
    assert (slipped.shape, obs.shape) == ((3, 2), (3, 2, 85))


def test_wrappers_are_frozen_values():
    one, same, other = (Slips(Versus(ENV, network_policy(seed)), 0.1) for seed in (0, 0, 1))
    assert one == same == pickle.loads(pickle.dumps(one)) and len({one, same, other}) == 2
    assert one != one.replace(chance=0.2) and one != ENV
    assert (one.config, one.num_actions, one.obs_size) == (ENV.config, 6, 85)
    with pytest.raises(dataclasses.FrozenInstanceError):
        one.chance = 0


@dataclasses.dataclass(frozen=True)
class Plain:
    env: fj.Env

    def reset(self, key=None, *, num_envs=None):
        state, obs = self.env.reset(key, num_envs=num_envs)
        return {"mine": state}, obs

    def step(self, state, actions):
        state, ts = self.env.step(state["mine"], actions)
        return {"mine": state}, ts


class Cost(Wrapper):
    cost: float
    label: str = struct.field(pytree_node=False, default="cost")

    def step(self, state, actions):
        state, ts = self.env.step(state, actions)
        return state, ts._replace(reward=ts.reward - self.cost)


@pytest.mark.slow
def test_a_users_own_wrappers_stack_with_these():
    env = Episodes(Cost(Delays(Plain(ENV), [8, 8]), 0.25))
    _, _, states, ts = run(env)
    games, want = by_hand(ACTIONS)
    chex.assert_trees_all_equal((states.game, ts.reward), (games, want.reward - 0.25))
    assert states.running_return[0, 0, 0] == -0.25


@pytest.mark.slow
def test_a_stack_on_a_mesh(children_on_cpus):
    python(f"""
import sys; sys.path.insert(0, {str(ROOT / "tests")!r})
import footsies_jax as fj; fj.configure_cpu(2)
import jax, numpy as np
from test_wrappers import ACTIONS, GAMES, KEY, quickly_compiled, stack

env, actions = stack(), ACTIONS[:60, :, 0]
play = quickly_compiled(lambda state: jax.lax.scan(env.step, state, actions)[1].obs)
state, _ = quickly_compiled(lambda: env.reset(KEY, num_envs=GAMES))()
mesh = jax.make_mesh((2,), ("games",))
sharded = jax.device_put(state, jax.NamedSharding(mesh, jax.P("games")))
obs = play(sharded)
assert not obs.is_fully_replicated and (np.asarray(obs) == play(state)).all()
jax.eval_shape(env.observe, sharded)
with jax.set_mesh(mesh):
    jax.eval_shape(env.step, sharded, actions[0])
""")


def versus():
    return Versus(ENV, "noop")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Versus(versus(), "noop"), "only one seat is left"),
        (lambda: Delays(Episodes(versus()), [4, 8]), "needs both seats"),
        (lambda: Delays(Delays(ENV, [4, 8]), [4, 8]), "only one delay"),
        (lambda: Starts(versus(), near), r"Write Versus\(Starts"),
        (lambda: Starts(Cost(ENV, 1.0), near), "Cost: it would not see the new start"),
        (lambda: Starts(Starts(ENV, near), near), "only one start"),
        (lambda: Slips(versus(), [0.1, 0.0]), "takes one chance"),
        (lambda: Episodes(ENV.config), "wraps fj.make"),
        *((lambda n=n: Slips(ENV, [0, n]), "from 0 to 1") for n in (1.5, -0.1, np.nan)),
        (lambda: Slips(ENV, [0.1] * 3), r"must be \[p1, p2\]"),
        (lambda: Slips(ENV, "0.1"), "must be numbers"),
        (lambda: Delays(ENV, [4, 6]), "multiple of frame_skip"),
        (lambda: Delays(ENV, [4, 12]), "action_delay is 8"),
        (lambda: Delays(ENV, [4.0, 8.0]), "must be integers"),
        (lambda: Delays(ENV, lambda key: 4), "two integers"),
        (lambda: Starts(ENV, ENV.reset()[0]), "function of a key"),
        (lambda: Starts(ENV, ENV.reset), "must return an fj.State, not a tuple"),
        (lambda: Starts(ENV, lambda key: ENV.reset(num_envs=2)[0]), "one game of this"),
        (lambda: Versus(ENV, network_policy(action_delay=0)), "made for action_delay=0"),
        (lambda: Versus(ENV, network_policy(frame_skip=2)), "made for frame_skip=2"),
        (lambda: Versus(ENV, network_policy(use_special_charge_action=True)), "charge actions"),
        (lambda: Versus(ENV, lambda obs: 0), "from_function"),
        (lambda: Versus(ENV, "noop", seat=2), "from 0 to 1"),
        (lambda: Versus(ENV, "noop", seat=[0, 1]).reset(KEY, num_envs=3), "given for 2 games"),
        (lambda: versus().reset(), "needs a key"),
        (lambda: versus().reset(jax.random.split(KEY)), "one key"),
        (lambda: versus().reset(4), "num_envs=4"),
        (lambda: versus().step(ENV.reset()[0], 0), "state from its own reset"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_an_opponent_may_have_another_delay_on_purpose():
    quick = network_policy(action_delay=0)
    assert Versus(Delays(ENV, [8, 0]), quick, seat=0).opponent is quick
    assert Versus(ENV, quick, strict=False).opponent is quick


@pytest.mark.parametrize(("action", "message"), [([0, 0], r"shape \(\)"), (6, "out of range")])
def test_bad_actions(action, message):
    state, _ = jax.eval_shape(versus().reset, KEY)
    with pytest.raises(ValueError, match=message):
        versus().step(state, action)


@pytest.mark.parametrize("frames", [[8, 16], lambda key: jnp.array([8, 16])], ids=["set", "drawn"])
@pytest.mark.slow
def test_a_script_plays_for_the_delay_of_its_seat(frames):
    """As P1 it has a delay of 8. An idle P2 plays alike at any delay."""
    key, idle = jax.random.key(0), jnp.zeros((120, 16), jnp.int32)

    def seen(env):
        state, _ = env.reset(key, num_envs=16)
        return jax.lax.scan(env.step, state, idle)[1].obs

    delayed = Versus(Delays(fj.make(action_delay=16), frames), "bot@2", seat=1)
    assert_array_equal(seen(delayed), seen(Versus(fj.make(), "bot@2", seat=1)))


def test_traced_numbers_are_clipped():
    seat = jax.jit(lambda seat: Versus(ENV, "noop", seat).seat)
    assert [int(seat(n)) for n in (-1, 0, 1, 2)] == [0, 0, 1, 1]
