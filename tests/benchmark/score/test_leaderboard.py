import json
import re
import shlex

import pytest
from helpers import ROOT

from footsies_jax.agents.storage import registry

SCORE = json.loads((ROOT / "tests/stored/score-v1.json").read_text())


def store(path, **changes):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(SCORE | changes))


def first_table(page):
    rows = [line for line in page.split("##")[0].splitlines() if line.startswith("|")]
    return [row.strip("| ").split(" | ") for row in rows[2:]]


def test_the_worst_seed_counts_and_the_least_exploitable_comes_first(footsies, tmp_path):
    store(tmp_path / "s/a0.json", policy="a", fingerprint="a", exploitability=1.0, seed=0)
    store(tmp_path / "s/a1.json", policy="a", fingerprint="a", exploitability=5.0, seed=1)
    bot = registry.fingerprint("bot")
    store(tmp_path / "s/b/score.json", policy="copy", fingerprint=bot, exploitability=3.0)
    (tmp_path / "s/b/loss.json").write_text("{}")
    page = footsies("leaderboard", "s").out
    assert [(row[0], row[1][:5], row[2]) for row in first_table(page)] == [
        ("**bot**", "+3.00", "+3.00"),
        ("`a`", "+5.00", "+1.00, +5.00"),
    ]
    missing = page.partition("not among these scores")[2].splitlines()[0]
    assert "`champion`" in missing and "`bot`" not in missing


def test_no_score_is_passed_over_beside_or_below_another(footsies, tmp_path):
    for name in ("score", "beside", "below/score", "below/deeper/seed"):
        store(tmp_path / f"s/{name}.json", policy=name, fingerprint=name)
    (tmp_path / "s/below/notes.json").write_text("{}")
    printed = footsies("leaderboard", "s", "s/beside.json")
    assert len(first_table(printed.out)) == 4
    assert "notes.json is left out" in printed.err


@pytest.mark.parametrize(
    ("path", "shown"),
    [
        ("/home/ada/runs/ppo", ".../ppo"),
        ("/home/ada/runs/ppo/seed_1/policy.safetensors", ".../ppo/seed_1/policy.safetensors"),
        ("/home/ada/agent.py:Mine", ".../agent.py:Mine"),
        (r"C:\Users\ada\best.safetensors", ".../best.safetensors"),
        ("../../ada/ppo", ".../ppo"),
        ("runs/ppo", "runs/ppo"),
    ],
)
def test_the_page_shows_no_folder_of_the_scorers_machine(footsies, tmp_path, path, shown):
    command = shlex.join(["footsies", "train", "ppo", "--init-from", path])
    training = {"command": command, "timesteps": 1, "cpu_seconds": 1}
    store(tmp_path / "s.json", policy=path, fingerprint="x", training=training)
    page = footsies("leaderboard", "s.json").out
    assert first_table(page)[0][0] == f"`{shown}`"
    assert f"--init-from {shown}" in page and not re.search(r"\bada\b", page)


def test_scores_that_do_not_compare_are_left_out(footsies, tmp_path):
    store(tmp_path / "quick.json", protocol="score-1-quick")
    store(tmp_path / "other.json", comparable=False)
    with pytest.raises(SystemExit, match="no full scores"):
        footsies("leaderboard", ".")


def test_a_name_stays_text(footsies, tmp_path):
    store(tmp_path / "s.json", policy="a|b\n`<i>`", fingerprint="x")
    assert first_table(footsies("leaderboard", "s.json").out)[0][0] == "`` a\\|b `<i>` ``"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 99}, "Upgrade"),
        ({"format": "other"}, "is not a footsies-jax score"),
        ({"exploitability": "high"}, "damaged"),
        ({"exploitability": float("nan")}, "damaged"),
        ({"curve": None}, "damaged"),
    ],
)
def test_a_bad_score_is_named(footsies, tmp_path, changes, message):
    store(tmp_path / "s.json", **changes)
    with pytest.raises(SystemExit, match=f"s.json.*{message}"):
        footsies("leaderboard", "s.json")


def test_only_a_leaderboard_is_overwritten(footsies, tmp_path):
    store(tmp_path / "s.json")
    for _ in range(2):
        footsies("leaderboard", "s.json", "--out", "page.md")
    with pytest.raises(SystemExit, match="not a leaderboard"):
        footsies("leaderboard", "s.json", "--out", "s.json")
    assert json.loads((tmp_path / "s.json").read_text()) == SCORE


def test_the_manual_holds_the_page_of_the_stored_scores(footsies):
    page = footsies("leaderboard", ROOT / "results/scores").out
    assert page == (ROOT / "docs/leaderboard.md").read_text("utf-8")
