"""The exact answer, against play through `env.step`, a plain search, and values by hand."""

import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, TINY_FLAGS, network_policy

import footsies_jax as fj
from footsies_jax import Action, agents
from footsies_jax.agents.scripted import Fixed
from footsies_jax.benchmark.comparison import measurements
from footsies_jax.benchmark.score import ladder
from footsies_jax.benchmark.solver import values

ENV, KEY = fj.make(small=True, auto_reset=False), jax.random.key(0)
NAMES = ENV.obs_names
pytestmark = pytest.mark.xdist_group("exact")


class Poker(agents.Policy):
    """Walks in, and mixes by distance, by its side, and by the action that it has waiting."""

    def logits(self, carry, obs):
        see = dict(zip(NAMES, obs, strict=True))
        attack = 4 - 12 * see["distance"] + see["own_faces_right"] - 2 * see["own_chose_attack"]
        return carry, jnp.array(
            [-jnp.inf, see["own_chose_forward"] - 1, 1, attack, -jnp.inf, -jnp.inf]
        )


@jax.jit
def discounted_returns(response, victim, seat, slip, once=(-1, 0)):
    """The attacker's in one seat, in 4,096 games. `once` is a step and the victim's choice."""

    def step(pair, key):
        before, now = pair
        victim_key, slip_key, random_key = jax.random.split(key, 3)
        logits = jax.vmap(victim.logits, (None, 0))((), ENV.observe(now)[:, 1 - seat])[1]
        slips = jax.random.bernoulli(slip_key, slip, now.t.shape)
        random = jax.random.randint(random_key, now.t.shape, 0, 6)
        own = jnp.where(slips, random, response.act(before, now, seat))
        victims = jnp.where(now.t == once[0], once[1], jax.random.categorical(victim_key, logits))
        both = jnp.column_stack([own, victims])
        after, ts = ENV.step(now, jnp.where(seat == 0, both, both[:, ::-1]))
        return (now, after), ts.reward[:, seat]

    start, _ = ENV.reset(num_envs=4096)
    return (
        0.99 ** jnp.arange(300) @ jax.lax.scan(step, (start, start), jax.random.split(KEY, 300))[1]
    )


@pytest.mark.parametrize(("action", "steps"), [(Action.NONE, 13), (Action.FORWARD, 9)])
@pytest.mark.slow
def test_scripted_players_by_hand(action, steps):
    """Step 0 does nothing. Each walker then gains 0.2 a step, and a kick reaches 2.55.

    From 4 apart, that is 8 steps against one who stands, and 4 against one who walks in. In the
    next step the kick lands on its fifth frame. The freeze takes 12 frames, and the special that
    follows lands on its twelfth: 29 frames in all, which is 4 steps further on.
    """
    result = fj.benchmark.exact(Fixed.always(action, ENV.config), handicap=False)
    want = pytest.approx(10 * 0.99**steps, abs=1e-4)
    assert result["exploitability_as"] == {"P1": want, "P2": want}
    assert result["exploitability_error"] <= 0.01 and result.handicap is None


@pytest.mark.slow
def test_a_handicap_by_hand():
    """One who never attacks loses even to random play, in the end."""
    assert fj.benchmark.exact("noop").handicap == 1


@pytest.mark.slow
def test_the_best_response_earns_its_value(tmp_path):
    result = fj.benchmark.exact(Poker(), handicap=False)
    result.response.save(tmp_path / "kept.npz")
    response = fj.benchmark.BestResponse.load(tmp_path / "kept.npz")
    for seat, victims in enumerate(("P2", "P1")):
        returns = discounted_returns(response, Poker(), seat, 0.0)
        want, error = result["exploitability_as"][victims], returns.std() / 64
        assert error < 0.05 and abs(returns.mean() - want) < 3.5 * error + 0.005


@pytest.mark.slow
def test_at_the_handicap_the_best_response_breaks_even():
    victim = agents.load("ppo").replace(config=ENV.config.game)
    result, solver = fj.benchmark.exact(victim), values.Solver(victim)
    solver.solve(result.handicap, lambda found: found.error < 0.01)
    response = fj.benchmark.BestResponse.of(solver)
    returns = np.array([discounted_returns(response, victim, n, result.handicap) for n in (0, 1)])
    assert 0.1 < result.handicap < 0.9 and result["handicap_error"] <= 0.01
    assert abs(returns.mean()) < 3.5 * returns.std() / 90 + 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("seat", "slip"), [(0, 0.0), (1, 0.25)])
def test_a_plain_search_agrees_over_a_short_horizon(seat, slip, monkeypatch):
    monkeypatch.setattr(values, "SWEEPS", 10)  # the first knockouts come in step 9
    monkeypatch.setattr(values, "_sweep", jax.jit(functools.partial(values._sweep.__wrapped__)))
    games = {}

    def known(state):
        key = b"".join(leaf.tobytes() for leaf in jax.tree.leaves(state.fighters))
        return games.setdefault(key, (key, state))[0]

    @jax.jit
    def try_all(state):
        def one(own, victims):
            waiting = state.holding(*(own, victims)[:: 1 - 2 * seat])
            chances = jax.nn.softmax(Poker().logits((), ENV.observe(waiting)[1 - seat])[1])
            after, ts = ENV.step(waiting, jnp.zeros(2, int))
            return after, ts.reward[seat], ts.terminated, chances

        return jax.vmap(jax.vmap(one, (None, 0)), (0, None))(jnp.arange(6), jnp.arange(6))

    results = functools.cache(lambda key: jax.device_get(try_all(games[key][1])))

    @functools.cache
    def outcome(key, own, victims):
        after, reward, is_over, chances = jax.tree.map(lambda x: x[own, victims], results(key))
        return known(after), float(reward), bool(is_over), chances.tolist()

    def best(each):
        return (1 - slip) * max(each) + slip * sum(each) / 6

    @functools.cache
    def value(key, own, victims, waiting, steps):
        after, reward, is_over, chances = outcome(key, own, victims)
        if is_over or not steps:
            return reward
        likely = [(b, chance) for b, chance in enumerate(chances) if chance]
        return 0.99 * best(
            [sum(p * value(after, waiting, b, a, steps - 1) for b, p in likely) for a in range(6)]
        )

    start = known(jax.device_get(ENV.reset()[0]))
    want = best([value(start, 0, 0, first, values.SWEEPS) for first in range(6)])
    got = values.Solver(Poker()).solve(slip, lambda _: True).by_seat[seat]
    assert abs(want) > 0.05 and got == pytest.approx(want, abs=1e-4)


@pytest.mark.slow
def test_a_mistake_costs_what_mending_it_saves():
    victim = agents.load("noop", ENV)
    result = fj.benchmark.exact(victim, handicap=False)
    first, *_ = result.mistakes(result.response.play(victim, KEY, 2))
    seat = int(first["seat"] == "P1")  # the attacker's
    once = first["example"]["frame"] // 6, int(Action[first["better"]])
    saved = result.exploitability - discounted_returns(result.response, victim, seat, 0.0, once)[0]
    assert first["cost"] == pytest.approx(float(saved) / 2, abs=0.01) and saved > 0.1


@pytest.mark.parametrize(
    ("policy", "reason"),
    [("bot", "has a memory"), ("grandmaster", "has a memory"), ("own.py:policy", "its own act")],
)
def test_other_policies_are_refused_with_the_reason(footsies, tmp_path, policy, reason):
    source = "import footsies_jax as fj\nclass P(fj.agents.Policy):\n"
    (tmp_path / "own.py").write_text(f"{source}  def act(s, c, k, o): return c, 0\npolicy = P()")
    with pytest.raises(SystemExit, match=reason):
        footsies("exact", policy, "--out=out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_keeps_the_response_and_a_page(footsies, tmp_path, page):
    agents.save(network_policy(small=True), "mine")
    printed = json.loads(footsies("exact", "mine", "--json", "--no-handicap", "--out=out").out)
    assert printed == json.loads((tmp_path / "out/exact.json").read_text())
    then = json.loads((ROOT / "tests/stored/small-1/exact.json").read_text())
    assert printed.keys() >= then.keys()
    page.goto((tmp_path / "out/explain.html").as_uri())
    cards = page.locator("#mistakes .cards section")
    cards.first.get_by_role("button").click()
    assert cards.count() == len(printed["mistakes"]) == 4
    assert "It would do best always to" in page.inner_text("#caption")
    assert "the small game" in page.inner_text(".key") and "dash" not in page.inner_text(".key")


@pytest.mark.slow
def test_the_stored_files_still_open():
    response = fj.benchmark.BestResponse.load(ROOT / "tests/stored/small-1/best-response.npz")
    games = response.play(agents.load("random", ENV), KEY, 200)
    assert games.rewards[np.arange(200), :, games.seat].sum(axis=1).mean() < -9
    stored = measurements.Measurements(ROOT / "tests/stored/small-1", ENV)
    assert stored.exploitability(agents.load("random", ENV)) == pytest.approx(8.81, abs=0.01)


@pytest.mark.slow
def test_a_comparison_is_exact_draws_a_curve_and_measures_nothing_twice(footsies, monkeypatch):
    flags = *TINY_FLAGS, "--small", "--keep-policies", "--eval-every=768", "--eval-games=0"
    footsies("train", "ppo", *flags, "--out=mine")
    monkeypatch.setattr(ladder, "load", lambda env: {"noop": agents.load("noop")})
    command = "compare", "mine", "noop", "--games=2", "--json"
    mine, noop = json.loads(footsies(*command, "--out=out").out)["methods"]
    assert noop["exploitability"]["mean"] == pytest.approx(10 * 0.99**13)
    (run,) = mine["runs"]
    assert [point["timesteps"] for point in run["curve"]] == [768, 1536]
    assert run["curve"][-1]["exploitability"] == run["exploitability"] and 0 < run["handicap"] <= 1

    monkeypatch.setattr(measurements, "exact", None)
    assert json.loads(footsies(*command).out)["methods"] == [mine, noop]
