"""The pieces of the score that need no training."""

import ast
import hashlib

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import ROOT, network_policy, recording, unpadded

import footsies_jax as fj
from footsies_jax import Action, agents
from footsies_jax.agents.long_memory import lengthened
from footsies_jax.agents.mixture import without_unused_members
from footsies_jax.agents.opening import Opened, Opening
from footsies_jax.benchmark.score import (
    attack,
    attacker,
    detours,
    finals,
    frozen,
    handicap,
    ladder,
    portfolio,
    protocol,
    standings,
    tournament,
)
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


# All the code that trains, chooses or measures an attacker. The game has its recordings.
PINNED = (
    "footsies_jax/benchmark/score/{attack,attacker,detours,finals,handicap,ladder,portfolio}",
    "footsies_jax/benchmark/score/{learning,protocol,rollout,scoring,tournament}",
    "footsies_jax/agents/{layers,long_memory,memory,network,policy,scripted,seating}",
    "footsies_jax/training/{soap}",
    "footsies_jax/wrappers/{arrays,slips}",
    "footsies_jax/evaluation/{matches,schedule,stacks}",
)


def without_words(source):
    """Names, numbers and operators, so that neither a comment nor a message counts."""
    nodes = [n for n in ast.walk(ast.parse(source)) if not isinstance(n, ast.Expr | ast.JoinedStr)]
    values = (getattr(n, "id", 0) or getattr(n, "attr", 0) or getattr(n, "value", 0) for n in nodes)
    return [
        (type(node).__name__, value if isinstance(value, int | float | str) else None)
        for node, value in zip(nodes, values, strict=True)
        if not (isinstance(node, ast.Constant) and " " in str(value))
    ]


def test_what_the_protocol_fixes_is_unchanged():
    """If this fails, ask whether a score can move. If so, undo the change or raise the version.

    If not, as when a name changed, put the new digest here.
    """
    digest = hashlib.sha256()
    for path in sorted(frozen.FOLDER.glob("*.safetensors")):
        digest.update(path.read_bytes())
    for pattern in PINNED:
        folder, names = pattern.rstrip("}").split("{")
        for name in names.split(","):
            digest.update(repr(without_words((ROOT / f"{folder}{name}.py").read_text())).encode())
    assert (protocol.VERSION, digest.hexdigest()[:16]) == (3, "32057931ccc90d5a")


def test_the_pin_sees_a_constant_and_not_a_comment():
    pinned = without_words('GAIN = 1.0  # a comment\n"""Some words."""')
    assert pinned == without_words("GAIN = 1.0") != without_words("GAIN = 1.1")


def test_a_mixture_plays_the_same_without_its_unused_members(seen):
    whole = agents.mix([network_policy(seed) for seed in range(3)], [1, 0, 3])
    fewer = without_unused_members(whole)
    assert fewer.weights.tolist() == [0.25, 0.75]
    np.testing.assert_allclose(logits_over(fewer, seen), logits_over(whole, seen), atol=1e-5)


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


def falling(handicap, timeouts=0.0):
    """The attacker's wins fall in a straight line, through a half at `handicap`."""

    def play(chance, is_outer):
        wins = np.clip(0.5 + (handicap - chance) / 4, 0, 1)
        return "it", {"games": 10_000, "losses": 10_000 * wins, "timeouts": 10_000 * timeouts}

    return play


@pytest.mark.parametrize("guess", [0.0, 0.2, 0.95])
@pytest.mark.parametrize(("crossing", "expected"), [(-0.1, 0), (0.03, 0.03), (0.55, 0.55), (2, 1)])
def test_the_handicap_is_where_the_wins_cross_a_half(guess, crossing, expected):
    found = handicap.measure(falling(crossing), guess, with_timeouts=False)
    assert found["handicap"] == pytest.approx(expected)
    assert found["curve"][0]["chance"] == 0


def test_the_handicaps_interval_and_its_timeouts_by_hand():
    found = handicap.measure(falling(0.55, timeouts=0.05), 0.2, with_timeouts=False)
    margin = 4 * 1.96 * 0.005
    assert found["interval"] == pytest.approx([0.55 - margin, 0.55 + margin], abs=1e-4)
    found = handicap.measure(falling(0.55, timeouts=0.05), 0.2, with_timeouts=True)
    assert found["handicap"] == pytest.approx(0.55 + 4 * 0.05)


def contest(*bests, win_rate=0.5, weights=None):
    """Standings in which the leader had these levels, round after round."""
    rounds = [
        {
            "levels": {"veteran": best, "waiter": 0},
            "win_rates": {"veteran": win_rate},
            "chance": 0.1,
        }
        for best in bests
    ]
    return standings.Standings(weights or {}, rounds)


@pytest.mark.parametrize(
    ("levels", "win_rate", "is_settled"),
    [
        ([0.4], 0.5, False),
        ([0.95], 0.6, True),  # beaten
        ([0.3, 0.4, 0.41], 0.5, False),  # one flat round may be a plateau
        ([0.3, 0.4, 0.41, 0.41], 0.5, True),
        ([0.3, 0.4, 0.41, 0.43], 0.5, False),
        ([0.01, 0.01, 0.01, 0.01], 0.36, False),  # flat, but never winning
    ],
)
def test_an_attack_has_settled_once_it_wins_and_stops_gaining(levels, win_rate, is_settled):
    found = contest(*levels, win_rate=win_rate)
    assert tournament.has_settled(protocol.FULL.with_slips, found) == is_settled


def test_a_few_late_wins_do_not_end_a_contest():
    beaten = protocol.FULL.with_slips.beaten
    assert tournament.level(0.35, 0.8) < beaten <= tournament.level(0.93, 0.8)


@pytest.mark.parametrize("plan", [protocol.FULL, protocol.QUICK], ids=lambda plan: plan.name)
@pytest.mark.parametrize(("chance", "win_rate"), [(0.05, 0.3), (0.4, 0.5)])
def test_every_start_is_tried_and_several_go_on_while_none_wins(
    env, monkeypatch, plan, chance, win_rate
):
    def train(game, victim, weights, timesteps, lesson, *_):
        return attack.Trained(weights, lesson.chance and chance, win_rate)

    monkeypatch.setattr(attack, "train", train)
    held = tournament.Tournament(env.config.game, agents.load("bot"), print)
    for found in held.hold(plan, [], jax.random.key(0), lambda _: None):
        assert set(found.rounds[0]["win_rates"]) >= set(portfolio.STARTS)
        if win_rate < 0.5:
            assert len(found.rounds[1]["win_rates"]) > 1
        elif found.rounds[0]["chance"]:
            assert len(found.rounds) == 3  # and no more is spent where there is no doubt


def test_each_chance_has_its_best_attacker_and_an_unsettled_attack_no_upper_end(env, monkeypatch):
    """One wins 90% with no slips, and half at 4%. Another wins 60%, and half at 20%."""
    wins = {"waiter (no slips)": lambda c: 0.9 - 10 * c, "veteran": lambda c: 0.6 - c / 2}

    def match(self, name, chance, purpose):
        won = 10_000 * max(0, wins.get(name, lambda c: 0.1)(chance))
        returns = {"mean_return": 10 - won / 500, "return_sem": 0.1, "episode_length": 50}
        return {"games": 10_000, "losses": won, "wins": 10_000 - won, "timeouts": 0} | returns

    monkeypatch.setattr(finals.Finals, "_match", match)
    victim, key = agents.load("bot"), jax.random.key(0)
    starts = portfolio.first_weights(victim, env.config.game)
    weights = {name: starts[name] for name in ("veteran", "waiter")}

    def measure(*levels):
        contests = [contest(*levels, weights=weights)] * 2
        return finals.measure(env, victim, contests, protocol.FULL, key, lambda _: None)[0]

    found = measure(0.2, 0.2, 0.2)
    assert (found["handicap"], found["exploitability"]) == pytest.approx((0.2, 8))
    half = found["timeouts_for_victim"]
    assert half["attacker"] == "veteran" and half["curve"][0]["win_rate"] == pytest.approx(0.9)
    assert found["handicap_interval"][1] < 0.23 and found["exploitability_interval"][1] < 8.3
    found = measure(0.1, 0.15, 0.2)
    assert not (found["handicap_settled"] or found["exploitability_settled"])
    assert (found["handicap_interval"][1], found["exploitability_interval"][1]) == (1, 10)


@pytest.mark.parametrize(
    ("chance", "least", "wins", "expected"),
    [
        (0.2, 0.05, 60, 0.2 * np.exp(0.1)),
        (0.95, 0.05, 60, 0.95),
        (0.05, 0.05, 0, 0.05),
        (0, 0, 80, 0),
    ],
)
def test_the_chance_follows_the_wins_within_its_bounds(chance, least, wins, expected):
    assert attack.next_chance(chance, wins, 80, least) == pytest.approx(expected, 1e-5)


def test_an_attacker_begins_by_playing_as_its_start_does(seen):
    start = frozen.load("duelist")
    player = attacker.player(start.config, attacker.starting_from(start.params))
    want = attacker.SHARPNESS * logits_over(start, seen)
    np.testing.assert_allclose(logits_over(player, seen), want, atol=0.03 * np.abs(want).max())


def test_detours_hold_a_button_long_enough_to_charge_and_only_where_they_may():
    explores, t = detours.explorers(200, 0.0), np.zeros(200, np.int32)

    def step(before, key):
        now = detours.step(before, key, explores, t, 6)
        return now, (now.is_on, now.action)

    keys = jax.random.split(jax.random.key(0), 16)
    is_on, action = jax.lax.scan(step, detours.none(200), keys)[1]
    assert explores.sum() in (120, 121) and not is_on[:, ~explores].any()
    assert (is_on & (action >= int(Action.ATTACK))).all(axis=0).any()
    assert not detours.explorers(200, 0.8).any()


def test_an_attacker_that_turns_to_nan_stops_the_score(env, monkeypatch):
    state = attack._TrainState(({"actor": np.float32([np.nan])}, {}), None, jnp.float32(0), None)
    monkeypatch.setattr(attack, "_begin", lambda *_: state)
    monkeypatch.setattr(attack, "_updates", lambda *_: (state, np.zeros((8, 3))))
    with pytest.raises(fj.checks.DivergedError, match="turned NaN"):
        attack.train(
            env.config,
            None,
            {},
            2**15,
            attack.Lesson(0.2, 0.05, False),
            jax.random.key(0),
            lambda _: None,
        )


def test_an_unfinished_score_refuses_another_task_and_names_damage(tmp_path):
    path, weights = (
        tmp_path / "unfinished",
        {"waiter": {"w": np.ones(2)}, "veteran": {"w": np.zeros(2)}},
    )
    standings.save(path, [contest(0.5, weights=weights)], {"seed": 0})
    (again,) = standings.load(path, {"seed": 0}, None)
    assert again.order == ["veteran", "waiter"] and again.rounds == contest(0.5).rounds
    with pytest.raises(ValueError, match="another seed"):
        standings.load(path, {"seed": 1}, None)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match=r"is damaged.*Delete it"):
        standings.load(path, {"seed": 0}, None)


def test_intervals_by_hand(env):
    def match(mean, error, games=100):
        return {"mean_return": mean, "return_sem": error, "games": games}

    assert ladder.interval(env, [match(2, 0.5)], sign=-1) == pytest.approx([-2.98, -1.02])
    assert ladder.interval(env, [match(1, 0.6), match(3, 0.8)]) == pytest.approx([1.02, 2.98])
    assert ladder.interval(env, [match(10, 0)]) == pytest.approx([9.7, 10])


def test_a_score_refuses_a_wrapper_that_it_would_drop(env):
    with pytest.raises(TypeError, match="not a Slips"):
        fj.benchmark.score("noop", fj.wrappers.Slips(env, 0.5))
