"""`footsies search`. A stand-in gives the scores, but for one slow test."""

import json

import pytest
from helpers import ROOT, TINY_FLAGS

import footsies_jax as fj
from footsies_jax.benchmark.score import protocol, scoring
from footsies_jax.cli import search
from footsies_jax.cli.search import Trial


@pytest.fixture
def planned(monkeypatch):
    """The folder and the settings of each run that a search would train."""
    runs = []

    def plan(algorithm, config, options, preset):
        runs.append((options.out, config))

    monkeypatch.setattr(search, "run_exactly", plan)
    monkeypatch.setattr(search, "_measure", lambda *_: ({"handicap": 0.5}, 0))
    return runs


def test_the_lowest_handicap_does_not_win_by_stalling():
    trials = [
        Trial({"eta": "0.1", "warm": "True"}, dict(handicap=0.6, strength=1), timeouts=0),
        Trial({"eta": "0.2", "warm": "True"}, dict(handicap=0.1, strength=2), timeouts=0.11),
        Trial({"eta": "0.3", "warm": "False"}, dict(handicap=0.4, strength=-3), timeouts=0.1),
    ]
    assert search.report(trials).splitlines()[2:] == [
        "| 0.3 | False | 40.0% | -3.00 | 10% |",
        "| 0.1 | True | 60.0% | +1.00 | 0% |",
        "| 0.2 | True | 10.0% | +2.00 | 11% |",
        "",
        "The best run that fights has --eta=0.3 --no-warm",
    ]
    assert "Every run stalls" in search.report(trials[1:2])


def test_each_combination_gets_an_eighth_of_the_preset_once(footsies, planned):
    vary = "--vary gamma 0.9 9e-1 1 --vary warm_responses True False"
    footsies("search", "psro", "--responses=4", *vary.split())
    assert [(c.gamma, c.warm_responses) for _, c in planned] == [
        (0.9, True),
        (0.9, False),
        (1.0, True),
        (1.0, False),
    ]
    assert {(c.total_timesteps, c.responses) for _, c in planned} == {(7_500_000, 4)}
    assert planned[0][0].as_posix() == "searches/psro/gamma=0.9,warm-responses=True"


def test_a_run_that_diverges_is_a_row_that_failed(footsies, planned, monkeypatch):
    def train(algorithm, config, options, preset):
        if config.learning_rate > 1:
            raise fj.checks.DivergedError("NaN")

    monkeypatch.setattr(search, "run_exactly", train)
    rows = footsies("search", "ppo", "--vary", "learning-rate", 9, 0.1).out.splitlines()
    assert rows[2].startswith("| 0.1 | 50.0%") and rows[3].startswith("| 9.0 | failed")
    with pytest.raises(SystemExit, match="Every run diverged"):
        footsies("search", "ppo", "--vary", "learning-rate", 9)


def test_only_its_own_unedited_table_is_replaced(footsies, planned, tmp_path):
    command = "search", "ppo", "--out=.", "--vary", "gamma", 0.5
    footsies(*command)
    table = tmp_path / "search.md"
    assert footsies(*command, 0.9).out == table.read_text()
    table.write_text("my notes")
    planned.clear()
    with pytest.raises(SystemExit, match="already exists"):
        footsies(*command)
    assert table.read_text() == "my notes" and not planned


def test_a_value_cannot_lead_out_of_the_folder(footsies, planned):
    footsies("search", "ppo", "--vary", "init-from", "../../elsewhere", "--out=out")
    assert planned[0][0].parent.as_posix() == "out"


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("--vary gamma 0.9", "Name an algorithm"),
        ("pop --vary gamma 0.9", "did you mean 'ppo'"),
        ("ppo", "Give a setting and its values"),
        ("ppo --vary gamma", "Give a setting and its values"),
        ("ppo --vary gama 0.9", "did you mean 'gamma'"),
        ("ppo --vary gamma 0.9 --vary gamma 0.8", "varied twice"),
        ("ppo --vary gamma 0.9 2", "gamma must be"),
        ("ppo --vary gamma 0.9,0.8", "0.9,0.8"),
        ("ppo --vary gamma 0.9 --preset quik", "did you mean 'quick'"),
        ("ppo --vary gamma 0.9 --seed -1", "seed must be from 0"),
        ("ppo --vary gamma" + " 1" * 40 + " --vary clip-eps" + " 1" * 40, "number of runs"),
        ("missing.py --vary gamma 0.9", "no Python file"),
        ("empty.py --vary gamma 0.9", "must define ALGORITHM"),
    ],
    ids=lambda text: text[:40],
)
def test_bad_input_is_refused_before_any_run(footsies, planned, tmp_path, capsys, args, message):
    (tmp_path / "empty.py").touch()
    with pytest.raises(SystemExit) as stop:
        footsies("search", *args.split())
    assert message in f"{stop.value} {capsys.readouterr().err}"
    assert not planned


@pytest.mark.slow
def test_a_users_script_is_searched_and_a_second_call_repeats_no_work(
    footsies, tmp_path, monkeypatch
):
    """`mine.py` has a network of its own, so its policy files hold code."""
    contest = protocol.QUICK.with_slips._replace(rounds=(protocol.Round(1, 1, 2**15, 0.05),))
    games = protocol.MatchLength(100, 100, 0)
    brief = protocol.Plan(protocol.QUICK.name, contest, contest, games, games, games)
    monkeypatch.setattr(protocol, "QUICK", brief)
    script = ROOT / "tests/stored/release-0033933/mine.py"
    command = "search", script, *TINY_FLAGS, "--vary", "gamma", 0.5, 0.9, "--out=out"
    printed = footsies(*command).out
    assert printed == (tmp_path / "out/search.md").read_text()
    for gamma in (0.5, 0.9):
        config = json.loads((tmp_path / f"out/gamma={gamma}/config.json").read_text())
        assert (config["settings"]["gamma"], config["seed"]) == (gamma, 100)
    scores = [json.loads(path.read_text()) for path in tmp_path.glob("out/scores/*")]
    assert [f"{score['handicap']:.1%}" in printed for score in scores] == [True, True]

    monkeypatch.setattr(scoring, "score", None)
    monkeypatch.setattr("footsies_jax.training.runs.runner._Run.train", None)
    assert footsies(*command).out == printed
