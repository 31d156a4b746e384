"""Ratings of games whose answers are known, and tables that fit."""

import csv
import io
import json
import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from rich.console import Console
from scipy import optimize, special, stats

import footsies_jax as fj
from footsies_jax.agents.scripted import Fixed
from footsies_jax.evaluation import Match, Outcome, bradley_terry, nash_average, ranking, tables

# Rock, paper, scissors, and scissors again.
DUPLICATED = np.array([[0, -1, 1, 1], [1, 0, -1, -1], [-1, 1, 0, 0], [-1, 1, 0, 0]])
KEY = jax.random.key(0)


def antisymmetric(table):
    return np.triu(table, 1) - np.triu(table, 1).T


def test_a_duplicate_splits_its_weight_and_changes_no_nash_average():
    ratings, weights = nash_average(DUPLICATED)
    assert_allclose(weights, [1 / 3, 1 / 3, 1 / 6, 1 / 6], atol=1e-7)
    assert_allclose(ratings, 0)


def test_an_outsider_is_rated_against_the_mixture():
    """Rock earns double, so paper is half of the mixture; the fourth loses 4 to rock alone."""
    payoff = [[0, -1, 2, 4], [1, 0, -1, 0], [-2, 1, 0, 0], [-4, 0, 0, 0]]
    assert_allclose(nash_average(payoff), [[0, 0, 0, -1], [1 / 4, 1 / 2, 1 / 4, 0]], atol=1e-9)


def test_entropy_stops_where_an_outsider_would_win():
    """The first two tie, and the third breaks even once the second is a quarter of the mixture."""
    _, weights = nash_average([[0, 0, 1], [0, 0, -3], [-1, 3, 0]])
    assert_allclose(weights, [3 / 4, 1 / 4, 0], atol=1e-7)
    assert_allclose(nash_average(np.zeros((5, 5)))[1], 1 / 5, atol=1e-7)


@pytest.mark.parametrize("n", [2, 3, 5, 8, 20, 64])
def test_no_equilibrium_has_more_entropy_in_games_full_of_ties(n):
    """Entropy is concave, so it is enough that no other equilibrium lies uphill."""
    rng = np.random.default_rng(n)
    for density in [0.05, 0.2, 0.5, 1] * 5:
        payoff = antisymmetric(rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < density))
        copies = rng.integers(n, size=n)
        payoff = payoff[np.ix_(copies, copies)]
        _, weights = nash_average(payoff)
        assert weights.sum() == pytest.approx(1) and (payoff @ weights).max() < 1e-7
        downhill = np.log(np.maximum(weights, 1e-30))
        other = optimize.linprog(downhill, payoff, np.zeros(n), [np.ones(n)], [1])
        assert other.fun > downhill @ weights - 1e-5


def test_bradley_terry_recovers_the_ratings_behind_the_wins():
    assert_allclose(bradley_terry([[0, 10], [1, 0]]), [200, -200], atol=1e-4)
    ratings = np.linspace(-1500, 1500, 12)
    chances = 1 / (1 + 10 ** ((ratings - ratings[:, None]) / 400))
    games = np.random.default_rng(0).integers(1, 500, (12, 12))
    assert_allclose(bradley_terry((games + games.T) * chances), ratings, atol=1e-2)


@pytest.mark.parametrize(
    ("rate", "table", "words"),
    [
        (bradley_terry, [[0, 3], [0, 0]], "never lost"),
        (bradley_terry, [[0, 1, 2]], "square"),
        (nash_average, [[0, 1], [1, 0]], "antisymmetric"),
        (nash_average, [[0, np.nan], [1, 0]], "finite"),
    ],
)
def test_tables_without_ratings_are_refused(rate, table, words):
    with pytest.raises(ValueError, match=words):
        rate(table)


@pytest.fixture
def few_draws(monkeypatch):
    """For tests that look at no interval: each draw of the bootstrap solves the whole game."""
    monkeypatch.setattr(ranking, "DRAWS", 5)


@pytest.fixture
def rank_by_chances(monkeypatch, env):
    """Ranks players of whom `i` beats `j` with the chance `chances[i, j]`, and otherwise loses."""
    rng = np.random.default_rng(0)

    def rank(chances, players, games, **options):
        def schedule(env, players, pairs, keys, games, watch, delays):
            for number, (a, b) in enumerate(pairs, 1):
                watch(number * games)
                won = rng.random(games) < chances[players[a].fixed_logits, players[b].fixed_logits]
                outcome = np.where(won, Outcome.WIN, Outcome.LOSS)
                returns = np.where(won, 10.0, -10.0)
                yield Match(outcome, returns, *[None] * 4, -returns)

        monkeypatch.setattr(ranking, "Schedule", schedule)
        return fj.evaluation.rank(
            env, {k: Fixed(v) for k, v in players.items()}, KEY, games, **options
        )

    return rank


def test_rock_paper_scissors_with_a_second_scissors(rank_by_chances):
    """The copy flatters rock in two of the measures, and not in the third."""
    players = {"paper": 1, "scissors": 2, "rock": 0, "copy": 2}
    settled = []
    result = rank_by_chances((1 + DUPLICATED) / 2, players, 100, watch=settled.append)
    assert settled == [400, 500, 600]  # the copy's three pairs need no games of their own
    assert result.names == ("rock", "scissors", "copy", "paper")
    assert_allclose(result.ratings["mean_return"], [10 / 3, 0, 0, -10 / 3], atol=1e-9)
    assert_allclose(result.ratings["nash_average"], 0)
    assert_allclose(result.ratings["nash_weight"], [1 / 3, 1 / 6, 1 / 6, 1 / 3], atol=1e-7)
    # Rock wins 100.5 of 101 against each scissors, rated 0, and 0.5 against paper, its mirror.
    wins = (2 * 100.5 + 0.5) / 101
    rock = optimize.brentq(lambda r: 2 * special.expit(r) + special.expit(2 * r) - wins, 0, 5)
    assert_allclose(
        result.ratings["bradley_terry"] * np.log(10) / 400, [rock, 0, 0, -rock], atol=1e-6
    )
    low, high = result.intervals["mean_return"][0]
    assert 3 < low < 10 / 3 < high < 3.7  # every game ended alike, and still there is doubt


def test_two_players_get_the_interval_of_a_proportion(rank_by_chances):
    result = rank_by_chances(np.array([[0.5, 0.7], [0.3, 0.5]]), {"a": 0, "b": 1}, 1000)
    wins = round(50 * (10 + result.returns[0, 1]))
    rates = np.array(stats.binomtest(wins, 1000).proportion_ci(method="wilson"))
    assert_allclose(result.intervals["mean_return"][0], 20 * rates - 10, atol=0.1)
    assert_allclose(result.intervals["nash_average"][1], 10 - 20 * rates[::-1], atol=0.1)
    assert_allclose(
        result.intervals["bradley_terry"][0], 200 * np.log10(rates / (1 - rates)), atol=2
    )


@pytest.mark.slow
def test_intervals_cover_the_truth(rank_by_chances, monkeypatch):
    monkeypatch.setattr(ranking, "DRAWS", 100)  # fewer draws make intervals cover less, not more
    payoff = antisymmetric(
        [[0, -3, 5, 6, 9], [0, 0, -4, 2, 9], [0, 0, 0, 1, 8], [0, 0, 0, 0, 7], [0] * 5]
    )
    chances, players = 0.5 + payoff / 20, {str(n): n for n in range(5)}
    truth = [payoff.sum(1) / 4, bradley_terry(chances), *nash_average(payoff)]
    covered = []
    for _ in range(30):
        result = rank_by_chances(chances, players, 200)
        order = np.argsort(result.names)
        low, high = np.array([result.intervals[m][order] for m in ranking.MEASURES]).transpose(
            2, 0, 1
        )
        covered.append((low - 1e-9 <= truth) & (truth <= high + 1e-9))
    assert np.mean(covered, axis=(0, 2)).min() > 0.9


def printed(table, width=80):
    console = Console(file=io.StringIO(), width=width, soft_wrap=True)
    console.print(table)
    return console.file.getvalue()


NAMES = {
    "short": [f"agent-{n}" for n in range(64)],
    "paths": [f"/data/experiments/2026/sweep/runs/lr-{n}/policy.safetensors" for n in range(64)],
    "long": [f"{n}-[red]策略-" + "x" * 50 for n in range(64)],
}


@pytest.mark.parametrize("n", [3, 10, 20, 64])
@pytest.mark.parametrize("kind", NAMES)
def test_a_matrix_keeps_every_number_whole_at_80_columns(n, kind):
    means = antisymmetric(np.random.default_rng(n).integers(-100, 101, (n, n)) / 10)
    means = np.where(np.eye(n), None, means).tolist()
    text = printed(tables.Matrix(NAMES[kind][:n], means, np.full((n, n), 0.25).tolist()))
    assert max(map(len, text.splitlines())) <= 80 and "0.25" in text
    rows = {row: [] for row in range(1, n + 1)}
    for row, rest in re.findall(r"^ *(\d+) (.*)$", text, re.MULTILINE):
        rows[int(row)] += map(float, re.findall(r"[+-]\d+\.\d+", rest))
    assert list(rows.values()) == [[mean for mean in row if mean is not None] for row in means]
    assert all(name in text for name in tables.short_names(NAMES[kind][:n]))


@pytest.mark.parametrize("kind", NAMES)
def test_twenty_ranks_keep_every_number_whole_at_80_columns(kind):
    values = dict(zip(ranking.MEASURES, np.outer([-10, -1234, -10, 1], np.ones(20)), strict=True))
    bounds = {name: np.column_stack([1.1 * value, value]) for name, value in values.items()}
    result = ranking.Ranking(tuple(NAMES[kind][:20]), 200, np.zeros((20, 20)), values, bounds)
    text = printed(tables.ranking_table(result))
    assert max(map(len, text.splitlines())) <= 80 and "…" not in text
    assert len(re.findall(r"-10.00 ± 1.00 +-1234 ± 123 +-10.0 \[-11.0, -10.0\] +100%", text)) == 20


def test_names_are_shortened_only_while_they_differ():
    runs = [f"results/paper/runs/{name}/policy.safetensors" for name in ("ppo", "pfsp")]
    assert tables.short_names([*runs, "ppo"]) == [".../ppo", ".../pfsp", "ppo"]
    assert tables.short_names(["ppo/", "ppo"]) == ["ppo/", "ppo"]
    assert tables.short_names(["a\x1b[2J", "b\n"]) == ["a?[2J", "b?"]


def test_the_command_prints_a_sorted_table(footsies, few_draws):
    table = footsies("rank", "noop", "random", "--games", 8, "--sort", "nash-average").out
    assert re.search(r"1 +random +\+\d.* 100%\n2 +noop +-\d", table)


SCRIPTS = """
import jax.numpy as jnp
import footsies_jax as fj

class Script(fj.agents.Policy):
    actions: jnp.ndarray

    def init(self):
        return jnp.int32(0)

    def logits(self, t, obs):
        return t + 1, jnp.where(jnp.arange(6) == self.actions[t], 0.0, -jnp.inf)

def kick_after(opening):
    actions = [2] * 4 + [0] * 4 + opening + [3, 0, 3]  # from just outside kicking range
    return Script(jnp.array(actions + [0] * (40 - len(actions))))

poke, bait, walk, copy = map(kick_after, ([0] * 2, [0] * 4, [2] * 3, [2] * 3))
"""


@pytest.mark.slow
def test_the_games_own_rock_paper_scissors_with_a_copy(footsies, tmp_path, few_draws):
    """A poke hits one who walks in, who hits one who waits, who punishes the poke."""
    (tmp_path / "scripts.py").write_text(SCRIPTS)
    names = [f"scripts.py:{name}" for name in ("bait", "walk", "poke", "copy")]
    printed = footsies("rank", *names, "--games=4", "--max-t=40", "--action-delay=0", "--json")
    rows = json.loads(printed.out)["ranking"]
    assert [row["policy"].partition(":")[2] for row in rows] == ["poke", "walk", "copy", "bait"]
    measures = [
        [row[key] for row in rows] for key in ("mean_return", "nash_average", "nash_weight")
    ]
    assert_allclose(measures, np.array([[20, 0, 0, -20], [0] * 4, [2, 1, 1, 2]]) / 6, atol=1e-7)


@pytest.mark.slow
def test_json_csv_and_heat_map_agree(footsies, tmp_path, few_draws):
    fj.agents.save(fj.agents.load("ppo"), tmp_path / "=$x^$")
    command = "rank", "noop", "=$x^$", "random", "noop", "--games", 20, "--max-t", 200
    report = json.loads(footsies(*command, "--json", "--out", "kept").out)
    assert report == json.loads((tmp_path / "kept/ranking.json").read_text())
    assert report["policies"][2:] == ["noop", "noop (2)"] and report["settings"]["max_t"] == 200
    means = [row["mean_return"] for row in report["ranking"]]
    assert_allclose(means, np.sum(report["returns"], axis=1) / 3)
    assert means[0] > means[1] > means[2] == means[3]
    assert Image.open(tmp_path / "kept/ranking.png").width > 400

    text = footsies(*command, "--csv", "--plot", "map.svg").out
    assert text == (tmp_path / "kept/ranking.csv").read_text()
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [float(row["mean_return"]) for row in rows] == means
    assert "'=$x^$" in [row["policy"] for row in rows]
    assert "<svg" in (tmp_path / "map.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "number of policies must be from 2"),
        ("noop --games 1", "games must be from 2"),
        ("noop --json --csv", "Choose --json or --csv"),
        ("noop --plot map.txt", "must end in .png"),
        ("noop --plot ranking.csv/map.png", "not a folder"),
        ("noop --out .", "already exists"),
        ("nop", "Did you mean 'noop'"),
    ],
)
def test_bad_flags_are_refused_before_any_game(footsies, tmp_path, monkeypatch, flags, words):
    monkeypatch.delattr(ranking, "Schedule")
    (tmp_path / "ranking.csv").touch()
    with pytest.raises(SystemExit, match=words):
        footsies("rank", "bot", *flags.split())


@pytest.mark.slow
def test_rank_points_to_compare_when_it_is_given_seeds_of_one_method(footsies, tmp_path):
    for run, seed, rate in (("a", 0, 1), ("b", 1, 1), ("c", 1, 2), ("many", 0, 3)):
        config = {"algorithm": "ppo", "seed": seed, "settings": {"learning_rate": rate}}
        for folder in (f"{run}/seed_0", f"{run}/seed_1") if run == "many" else (run,):
            fj.agents.save(fj.agents.load("random"), tmp_path / folder / "policy.safetensors")
        header = {"format": "footsies-jax run", "version": 1}
        (tmp_path / run / "config.json").write_text(json.dumps(header | config))

    def points(*names):
        printed = footsies("rank", *names)
        assert "over games" in printed.out
        return "footsies compare" in printed.err

    assert points("a", "b/policy.safetensors") and points("many/seed_0", "many/seed_1")
    assert not points("a", "a", "c", "many/seed_1")
