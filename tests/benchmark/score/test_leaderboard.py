import json
import re
import shlex
import shutil

import pytest
from helpers import ROOT
from matplotlib.collections import PathCollection

from footsies_jax import agents
from footsies_jax.agents.storage import saving
from footsies_jax.benchmark.score import leaderboard
from footsies_jax.cli.provenance import training_of

SCORE = json.loads((ROOT / "tests/stored/score-v3.json").read_text())


def store(path, **changes):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(SCORE | changes))


def first_table(page):
    rows = [line for line in page.split("##")[0].splitlines() if line.startswith("|")]
    return [row.strip("| ").split(" | ") for row in rows[2:]]


def test_a_method_has_one_row_and_the_lowest_handicap_comes_first(footsies, tmp_path):
    for name, weights, handicap in [("0", "a", 0.1), ("0-again", "a", 0.5), ("1", "b", 0.3)]:
        policy = f"runs/mine/seed_{name[0]}"
        store(tmp_path / f"s/{name}.json", policy=policy, fingerprint=weights, handicap=handicap)
    for seed, handicap in enumerate([0.6, 0.8]):
        training = {"command": f"train x{' --seed 1' * seed}", "timesteps": 1, "cpu_seconds": 1}
        about = dict(policy=f"x-{seed}", fingerprint=str(seed), training=training)
        store(tmp_path / f"s/x{seed}.json", handicap=handicap, **about)
    bot = saving.fingerprint(agents.load("bot"))
    store(tmp_path / "s/b/score.json", policy="copy", fingerprint=bot, handicap=0.35)
    (tmp_path / "s/b/loss.json").write_text("{}")
    page = footsies("leaderboard", "s").out
    assert [row[:3] + row[5:7] for row in first_table(page)] == [
        ["**bot**", "35.0%", "", "1", "1"],
        ["`runs/mine`", "40.0%", "10.0% to 50.0%", "2", "3"],
        ["`x`", "70.0%", "60.0% to 80.0%", "2", "2"],
    ]
    missing = page.partition("not among these scores")[2].splitlines()[0]
    assert "`champion`" in missing and "`bot`" not in missing


@pytest.mark.parametrize("version", [1, 2])
def test_a_score_of_an_earlier_protocol_is_listed_as_older(footsies, version):
    stored = ROOT / f"tests/stored/score-v{version}.json"
    page = footsies("leaderboard", stored).out
    assert not first_table(page)
    older = page.partition("## Older scores")[2]
    assert f"by protocol `score-{version}`" in older
    assert version == 1 or "**grandmaster-v1**" in older  # known by that release's fingerprint
    assert f"| {json.loads(stored.read_text())['exploitability']:+.2f} |" in older


def test_an_unsettled_attack_is_marked_and_its_range_has_no_upper_end(footsies, tmp_path):
    for seed, (handicap, is_settled) in enumerate([(0.1, True), (0.2, False)]):
        figures = dict(handicap=handicap, handicap_settled=is_settled, exploitability=5 + seed)
        store(tmp_path / f"{seed}.json", **figures)
    (row,) = first_table(footsies("leaderboard", ".").out)
    assert row[1:5] == ["20.0%, *unsettled*", "10.0% or more", "+6.00", "+5.00 to +6.00"]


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
    assert first_table(page)[0][0] == f"`{shown.partition('/seed_')[0]}`"
    assert f"--init-from {shown}" in page and not re.search(r"\bada\b", page)


def test_a_run_on_an_accelerator_costs_that_devices_time(footsies, tmp_path):
    run = shutil.copytree(ROOT / "tests/stored/v1/ppo", tmp_path / "run")
    summary = json.loads((run / "summary.json").read_text())
    for name, devices in (("cpu", ["cpu"]), ("gpus", ["NVIDIA A100"] * 4)):
        timed = {"devices": devices, "seconds": 600, "cpu_seconds": 1200}
        (run / "summary.json").write_text(json.dumps(summary | timed))
        training = training_of(str(run)) | {"command": name}
        store(tmp_path / f"s/{name}.json", policy=name, fingerprint=name, training=training)
    page = footsies("leaderboard", "s").out
    assert "| 20 | one core | `cpu` |" in page and "| 40 | `NVIDIA A100` | `gpus` |" in page


def test_scores_that_do_not_compare_are_left_out(footsies, tmp_path):
    store(tmp_path / "quick.json", protocol="score-3-quick")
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
        ({"handicap": 1.5}, "damaged"),
        ({"style": None}, "damaged"),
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
    assert "(page-chart.png)" in (tmp_path / "page.md").read_text()
    (tmp_path / "page-chart.png").rename(tmp_path / "other-chart.png")
    with pytest.raises(SystemExit, match=r"other-chart\.png exists"):
        footsies("leaderboard", "s.json", "--out", "other.md")


def test_the_manual_holds_the_page_of_the_stored_scores(footsies, tmp_path):
    footsies("leaderboard", ROOT / "results/scores", "--out", "leaderboard.md")
    page = (tmp_path / "leaderboard.md").read_text("utf-8")
    assert page == (ROOT / "docs/leaderboard.md").read_text("utf-8")


def test_the_chart_has_each_figure_in_its_methods_row(tmp_path):
    for name, handicap, exploitability, strength in ("weak", 0.5, 9, -2), ("strong", 0.1, 4, 6):
        figures = dict(handicap=handicap, exploitability=exploitability, strength=strength)
        store(tmp_path / f"{name}.json", policy=name, fingerprint=name, training=None, **figures)
    panels = leaderboard.chart(leaderboard.methods(leaderboard.read([tmp_path]))).axes
    assert [label.get_text() for label in panels[0].get_yticklabels()] == ["strong", "weak"]
    for panel, (strong, weak) in zip(panels, [(0.1, 0.5), (4, 9), (6, -2)], strict=True):
        dots = [dot for dot in panel.collections if isinstance(dot, PathCollection)]
        assert [dot.get_offsets().tolist() for dot in dots] == [[[strong, 0]], [[weak, 1]]]
