"""Many matches give what each gives alone, however the hardware has them played."""

import chex
import jax
import jax.numpy as jnp
import pytest
from helpers import network_policy

import footsies_jax as fj
from footsies_jax import Action, agents
from footsies_jax.agents.opening import Opening
from footsies_jax.evaluation import matches, schedule
from footsies_jax.evaluation.lineups import OneOf

ENV, GAMES = fj.make(max_t=120), 40  # more games than a CPU has lanes
PAIRS = [(0, 1), (0, 2), (1, 2), (3, 0), (1, 1)]
KEYS = jax.random.split(jax.random.key(0), len(PAIRS))
pytestmark = pytest.mark.xdist_group("schedule")


class Counter(agents.Policy):
    """Its memory starts as a plain 0, and must start again with each game."""

    def init(self):
        return 0

    def act(self, carry, key, obs):
        return carry + jnp.int32(1), jnp.where(
            carry < 9, Action.FORWARD, Action.ATTACK * (carry % 2)
        )


PLAYERS = [network_policy(0), network_policy(1), agents.load("random"), Counter()]


@pytest.fixture(scope="module")
def alone():
    pairs = zip(PAIRS, KEYS, strict=True)
    return [fj.evaluation.play(ENV, PLAYERS[a], PLAYERS[b], key, GAMES) for (a, b), key in pairs]


@pytest.mark.slow
@pytest.mark.cpu
def test_a_cpu_plays_every_pair_with_one_program(alone):
    _, advance = matches._compiled()
    before = advance._cache_size()
    chex.assert_trees_all_equal(list(schedule.Schedule(ENV, PLAYERS, PAIRS, KEYS, GAMES)), alone)
    assert advance._cache_size() == before + 2  # again once the Counter's 0 has become an int32


@pytest.mark.slow
@pytest.mark.parametrize(("room", "batches"), [(2**19, [3]), (3 * GAMES, [3, 2])])
def test_an_accelerator_plays_them_side_by_side(alone, as_if_on_a_gpu, monkeypatch, room, batches):
    sizes, counts, play = [], [], matches.play_lineup

    def watched(env, lineup, keys, games, **options):
        sizes.append(len(keys))
        return play(env, lineup, keys, games, **options)

    monkeypatch.setattr(schedule, "BATCH_GAMES", room)
    monkeypatch.setattr(matches, "play_lineup", watched)
    monkeypatch.setattr(matches, "count_lanes", lambda games: 16)
    count = sum(batches)
    together = schedule.Schedule(ENV, PLAYERS, PAIRS[:count], KEYS[:count], GAMES, counts.append)
    chex.assert_trees_all_equal(list(together), alone[:count])
    assert sizes == batches
    assert counts == sorted(counts) and counts[-1] == count * GAMES


def test_one_of_plays_as_the_chosen_player_alone(env):
    players = (agents.load("noop"), Opening(int(Action.ATTACK), 5), agents.load("block"))
    act = jax.jit(lambda p: p.act(p.init(), jax.random.key(0), env.reset()[1][0]))
    results = [act(OneOf(players, index)) for index in range(3)]
    assert [(int(action), int(carry[1])) for carry, action in results] == [(0, 0), (3, 1), (1, 0)]
