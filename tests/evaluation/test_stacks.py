"""Matches inside wrappers, against the loop that the manual gives."""

import functools
import re

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax import Move
from footsies_jax._internal import cpu
from footsies_jax.evaluation import Outcome, matches
from footsies_jax.evaluation.behaviour.timeline import rows_of
from footsies_jax.evaluation.schedule import Schedule
from footsies_jax.wrappers import Delays, Episodes, Slips, Starts, Wrapper, WrapperState
from footsies_jax.wrappers.base import game_of

ENV, KEY, GAMES = fj.make(max_t=60), jax.random.key(0), 40  # more games than a CPU has lanes
PLAYERS = fj.agents.load("bot"), fj.agents.load("random")
pytestmark = [pytest.mark.xdist_group("stacks"), pytest.mark.slow]


def close(key):
    state, _ = ENV.reset()
    x_key, t_key = jax.random.split(key)
    x = jax.random.uniform(x_key, minval=-1, maxval=0.5)
    return state.replace(p1=state.p1.replace(x=x, guard=0), t=jax.random.randint(t_key, (), 0, 9))


class Noise(WrapperState):
    key: jax.Array  # one for all the games


class Foggy(Wrapper):
    """Changes what is seen, the fighters and the rewards, and ends a game at a ring's edge."""

    def reset(self, key=None, *, num_envs=None):
        key, inner_key = jax.random.split(key)
        state, obs = self.env.reset(inner_key, num_envs=num_envs)
        return Noise(state, key), obs.at[..., 0].set(0)

    def step(self, state, actions):
        key, fog_key = jax.random.split(state.key)
        game = state.inner.replace(p2=state.p2.replace(x=state.p2.x + 0.04))
        game, ts = self.env.step(game, actions)
        is_out = game.p2.x > 3.5
        return Noise(game, key), ts._replace(
            obs=ts.obs.at[..., 0].add(0.1 * jax.random.normal(fog_key, ts.reward.shape)),
            reward=ts.reward + is_out[:, None] * np.float32([3, -3]) - game.p1.guard[:, None] / 4,
            terminated=ts.terminated | is_out,
        )


class Rebuilt:
    """No `Wrapper`, and no pytree. It makes its own `TimeStep`."""

    def __init__(self, env):
        self.env = env

    def reset(self, key, num_envs):
        return self.env.reset(key, num_envs=num_envs)

    def step(self, state, actions):
        state, (obs, reward, *rest) = self.env.step(state, actions)
        return state, fj.TimeStep(obs, 2 * reward, *rest)


class Twice(Wrapper):
    def step(self, state, actions):
        state, ts = jax.lax.scan(self.env.step, state, jnp.stack([actions] * 2))
        first, second = rows_of(ts, 0), rows_of(ts, 1)
        return state, fj.training.where(first.done, first, second)


def ours(env=ENV):
    delays = Delays(env, lambda key: 4 * jax.random.randint(key, (2,), 0, 3))
    return Episodes(Slips(Starts(delays, close), np.linspace(0, 0.4, 2 * GAMES).reshape(-1, 2)))


STACKS = {
    "ours": ours(),
    "foggy": Foggy(ENV),
    "rebuilt": Rebuilt(Slips(Delays(ENV, [0, 4]), 0.2)),
    "twice": Twice(ENV),
}


@functools.cache
def by_hand(name):
    """For each step: the state before it, the actions and the `TimeStep`; then the mask."""
    page = (ROOT / "docs/evaluation.md").read_text("utf-8")
    names = {"jax": jax, "jnp": jnp, "fj": fj}
    exec(re.search(r"^def by_hand.*?(?=```)", page, re.DOTALL | re.MULTILINE)[0], names)
    loop = functools.partial(names["by_hand"], STACKS[name], *PLAYERS, games=GAMES, steps=60)
    states, actions, ts = jax.jit(loop, compiler_options=cpu.effort(1))(KEY)
    steps = jax.tree.map(lambda x: np.swapaxes(x, 0, 1), (game_of(states), actions, ts))
    return *steps, steps[2].done.cumsum(axis=1) - steps[2].done == 0


@pytest.mark.parametrize("name", STACKS)
def test_a_match_and_its_trajectories_are_those_of_a_loop_over_the_stack(name):
    states, actions, ts, mask = by_hand(name)
    match = fj.evaluation.play(STACKS[name], *PLAYERS, KEY, GAMES, record=GAMES)
    each, lengths = np.arange(GAMES), mask.sum(axis=1)
    assert_array_equal(match.length, lengths)
    assert_array_equal(match.returns, (ts.reward[each, :, each % 2] * mask).sum(axis=1))
    assert_array_equal(match.b_returns, (ts.reward[each, :, 1 - each % 2] * mask).sum(axis=1))
    last = rows_of(ts, (each, lengths - 1))
    lead = last.reward[each, each % 2] - last.reward[each, 1 - each % 2]
    tie = np.where(last.terminated, Outcome.DRAW, Outcome.TIMEOUT)
    want = np.select([lead > 0, lead < 0], [Outcome.WIN, Outcome.LOSS], tie)
    assert_array_equal(match.outcome, want)
    assert len(set(want)) > 1

    games = fj.evaluation.trajectories(STACKS[name], *PLAYERS, KEY, GAMES)
    got = game_of(games.state), games.actions, games.rewards
    chex.assert_trees_all_equal(
        rows_of(got, games.mask), rows_of((states, actions, ts.reward), mask)
    )
    final = game_of(games.final)
    a_fell = np.where(games.seat == 0, ~final.p1.alive, ~final.p2.alive)
    assert_array_equal(match.finisher > 0, ~a_fell & ~(final.p1.alive & final.p2.alive))
    assert (np.asarray(match.move_uses)[match.finisher == Move.N_SPECIAL, Move.N_SPECIAL] > 0).all()
    if name == "ours":
        assert_array_equal(games.final.episode_length, lengths)
        assert_array_equal(games.final.delays, games.state.delays[:, 0])


def test_matches_side_by_side_and_new_chances_need_no_other_program(monkeypatch):
    keys, pairs = jax.random.split(KEY), [(0, 1), (1, 0)]
    envs = [Slips(ENV, [[0, chance], [chance, 0], [0, 0]]) for chance in (0.1, 0.5)]
    alone = list(Schedule(envs[0], PLAYERS, pairs, keys, GAMES))
    compiled = matches._compiled()[1]._cache_size()
    other = list(Schedule(envs[1], PLAYERS, pairs, keys, GAMES))
    assert matches._compiled()[1]._cache_size() == compiled
    assert_array_equal(other[0].length[2::3], alone[0].length[2::3])
    assert (other[0].length != alone[0].length).any()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    chex.assert_trees_all_equal(list(Schedule(envs[0], PLAYERS, pairs, keys, GAMES)), alone)


def test_a_ranking_gives_each_policy_its_own_return():
    policies = dict(zip(("bot", "random"), PLAYERS, strict=True))
    ranking = fj.evaluation.rank(STACKS["foggy"], policies, KEY, GAMES)
    match = fj.evaluation.play(STACKS["foggy"], *PLAYERS, jax.random.split(KEY, 1)[0], GAMES)
    got = dict(zip(ranking.names, ranking.ratings["mean_return"], strict=True))
    want = {"bot": float(match.returns.mean()), "random": float(match.b_returns.mean())}
    assert got == pytest.approx(want)
    assert got["bot"] + got["random"] < -1


@pytest.mark.parametrize("name", ["ours", "foggy"])
def test_an_explanation_shows_the_rounds_as_they_were_played(name, tmp_path):
    report = fj.view.explain(STACKS[name], *PLAYERS, KEY, GAMES)
    games = fj.evaluation.trajectories(STACKS[name], *PLAYERS, jax.random.fold_in(KEY, 0), GAMES)
    final = game_of(games.final)
    assert report["results"]["tie"] == (final.p1.alive == final.p2.alive).sum()
    assert report["wrappers"][0] == type(STACKS[name]).__name__
    for kind, replay in zip(report["endings"], report.replays, strict=True):
        game, shown = kind["example"]["round"], replay.frames.state
        states = rows_of(game_of(games.state), (game, games.mask[game]))
        assert_array_equal(shown.p1.x[:-1:4], states.p1.x)
        assert (shown.p2.x[-1], shown.p2.move[-1]) == (final.p2.x[game], final.p2.move[game])
        with pytest.raises(ValueError, match="holds only the actions"):
            replay.save(tmp_path / "round.json")
    assert "wrappers" in report.to_html() and not list(tmp_path.iterdir())


def test_rounds_that_begin_in_the_midst_of_a_fight_are_explained():
    games = fj.evaluation.trajectories(ENV, *PLAYERS, KEY, GAMES)
    is_late = games.mask & (games.mask.sum(axis=1)[:, None] - np.arange(games.mask.shape[1]) < 9)
    bank = jax.device_put(rows_of(games.state, is_late))
    env = Starts(ENV, lambda key: rows_of(bank, jax.random.randint(key, (), 0, len(bank.t))))
    report = fj.view.explain(env, *PLAYERS, KEY, 250)
    match = fj.evaluation.play(env, *PLAYERS, jax.random.fold_in(KEY, 0), 250, record=250)
    assert report["results"]["win"] == (match.outcome == Outcome.WIN).sum()
    assert min(kind["example"]["frame"] for kind in report["endings"]) > 0


def test_slips_are_replayed_as_they_were_done_and_hidden_frames_are_refused(tmp_path):
    noop = fj.agents.load("noop")
    env = Slips(ENV, [1.0, 0.0])
    fj.view.record(env, noop, noop, KEY).save(tmp_path / "round.json")
    replay = fj.view.Replay.load(tmp_path / "round.json")
    final = fj.evaluation.trajectories(env, noop, noop, KEY, 1).final
    assert replay.frames.state.p1.x[-1] == final.p1.x[0] != -2
    with pytest.raises(ValueError, match="several steps of the game in one"):
        fj.view.explain(STACKS["twice"], *PLAYERS, KEY, GAMES)
