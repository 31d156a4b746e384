"""`footsies compare`. Scores come from a stand-in, and most matches from a table of skills."""

import csv
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import ROOT, always, network_policy
from PIL import Image

import footsies_jax as fj
from footsies_jax._internal import files
from footsies_jax.benchmark.comparison import comparing, measurements
from footsies_jax.benchmark.comparison.methods import find, names_of
from footsies_jax.benchmark.comparison.result import verdict
from footsies_jax.benchmark.score import ladder, protocol, scoring
from footsies_jax.training.runs.folder import write_metrics

STORED = ROOT / "tests/stored"


def skilled(skill, **settings):
    """A policy that carries `skill` in its value's bias."""
    policy = network_policy(**settings)
    policy.params["params"]["value"]["bias"][:] = skill
    return policy


def skill_of(policy):
    return float(policy.params["params"]["value"]["bias"][0])


def write_method(name, skills, timesteps=1000, **settings):
    """As `footsies train --seeds` leaves it."""
    config = {"algorithm": "ppo", "seed": 0, "seeds": len(skills), "settings": {}}
    files.write_json(f"{name}/config.json", files.header("run", 1) | config)
    summary = files.header("run summary", 1) | {"timesteps": timesteps}
    files.write_json(f"{name}/summary.json", summary)
    for seed, skill in enumerate(skills):
        fj.agents.save(skilled(skill, **settings), f"{name}/seed_{seed}/policy.safetensors")
        rows = [{"timesteps": 100 * n, "random/win_rate": (n + seed) / 10} for n in range(1, 6)]
        write_metrics(Path(name, f"seed_{seed}"), rows)


def write_run(name, skill, **more):
    config = {"algorithm": "ppo", "seed": skill, "seeds": 1, "settings": {}, **more}
    files.write_json(f"{name}/config.json", files.header("run", 1) | config)
    fj.agents.save(skilled(skill), f"{name}/policy.safetensors")


@pytest.fixture
def by_skill(monkeypatch):
    """A match returns the difference in skill, and the ladder's skills are -1 and 1."""

    def schedule(env, players, pairs, keys, games, watch):
        for a, b in pairs:
            yield SimpleNamespace(
                returns=np.full(games, skill_of(players[a]) - skill_of(players[b]))
            )

    monkeypatch.setattr(comparing, "Schedule", schedule)
    monkeypatch.setattr(ladder, "load", lambda env: {"low": skilled(-1), "high": skilled(1)})


@pytest.fixture
def compare(footsies, by_skill):
    write_method("good", [5, 6, 7])
    write_method("bad", [-1, 0, 1])
    return lambda *args: json.loads(footsies("compare", *args, "--json").out)


@pytest.fixture
def scored(monkeypatch):
    """The skills that have been scored. A handicap is 50% less 5% for each point of skill."""
    skills = []

    def score(policy, env, *, quick, seed, progress):
        skills.append(skill := skill_of(policy))
        return fj.benchmark.Score(
            files.header("score", protocol.FORMAT),
            protocol=(protocol.QUICK if quick else protocol.FULL).name,
            handicap=0.5 - skill / 20,
            strength=skill + 0.5,
            seed=seed,
            settings=env.config.to_dict(),
            versions={"game": env.version},
        )

    monkeypatch.setattr(scoring, "score", score)
    return skills


def test_the_figures_of_two_methods(compare):
    """Seeds a unit apart have a margin of 2.787, and a difference of two such one of 2.595."""
    report = compare("bad", "good")
    (bad, good), (pair,) = report["methods"], report["pairs"]
    assert (good["name"], good["seeds"], report["notes"]) == ("good", 3, [])
    assert good["strength"] == pytest.approx({"mean": 6, "low": 3.213, "high": 8.787}, abs=1e-3)
    assert [run["strength"] for run in bad["runs"]] == [-1, 0, 1] and "handicap" not in bad
    assert pair["returns"] == [[-6, -7, -8], [-5, -6, -7], [-4, -5, -6]]
    assert pair["strength"]["high"] == pytest.approx(-6 + 2.595, abs=1e-3)
    assert pair["head_to_head"]["chance"]["mean"] == pair["strength"]["chance"]["mean"] == 0
    assert pair["verdict"] == (
        "In runs like these, good is better than bad head to head and in strength. But 3 seeds can "
        "miss a kind of run, such as a collapse, that makes up 63% of all."  # 0.37³ is 5%
    )


def test_a_claim_that_two_methods_allow_may_fail_among_many(compare):
    write_method("fair", [2.8, 3.8, 4.8])
    assert "fair is better" in compare("fair", "bad")["pairs"][0]["verdict"]
    write_method("poor", [-1.5, 0.5, 1.5])
    first, *_ = compare("fair", "bad", "poor", "good")["pairs"]
    assert first["verdict"].endswith("apart, once the number of comparisons is allowed for.")


@pytest.mark.parametrize(
    ("winners", "sentence"),
    [
        ("...", "a against b: these seeds cannot tell them apart."),
        ("bbb", "b is better than a head to head, in strength and in handicap."),
        ("aab", "a is better than b head to head and in strength, but worse in handicap."),
        (
            "..b",
            "b is better than a in handicap; these seeds cannot tell them apart head to head or "
            "in strength.",
        ),
    ],
)
def test_verdicts(winners, sentence):
    measures = zip(("head_to_head", "strength", "handicap"), winners, strict=True)
    doubt = {"low": -1, "high": 1, "p_value": 0.5}
    pair = {name: doubt | {"better": winner.strip(".") or None} for name, winner in measures}
    claim, _, limit = verdict({"a": "a", "b": "b", **pair}, fewest=5).partition(" But ")
    assert claim.removeprefix("In runs like these, ") == sentence
    assert ("45% of all" in limit) == (winners != "...")


def test_one_seed_gets_no_interval_and_a_reason(compare, footsies):
    report = compare("good/seed_0", "bad")
    assert report["methods"][0]["strength"] == {"mean": 5, "low": None, "high": None}
    assert report["pairs"][0]["head_to_head"]["better"] is None
    printed = footsies("compare", "good/seed_0", "bad", "--out", "out")
    assert "one seed cannot tell them apart" in printed.out
    assert "note: With one seed, there is no interval for seed_0" in printed.err


def test_the_ways_to_name_seeds(compare):
    for n in (10, 2):
        fj.agents.save(skilled(n), f"files/{n}.safetensors")
        shutil.copytree(f"good/seed_{n // 10}", f"apart/run-{n}")
    fj.agents.save(skilled(3), "files/score/attacker.safetensors")

    def found(source):
        return [Path(seed.name).name for seed in find("it", source)]

    assert found("files") == found("files/*") == ["2.safetensors", "10.safetensors"]
    assert found("apart") == found(str(Path("apart/run-*").absolute())) == ["run-2", "run-10"]
    assert found("good") == found("good/*") == found("go?d") == ["seed_0", "seed_1", "seed_2"]
    assert found(["bot", skilled(1)]) == ["bot", "it[1]"]
    typed = ["runs/a/seed_*", "runs/b-?", "c/*/policy.safetensors", "x/d", "y/d", "e", "e"]
    assert names_of(typed) == ["a", "b", "c", "x/d", "y/d", "e (6)", "e (7)"]


def seeds_in(source):
    return [Path(seed.name).as_posix() for seed in find("it", source)]


def test_every_run_in_a_folder_is_a_seed_whatever_its_name(compare):
    Path("good/seed_2").rename("good/seed_2_rerun")
    shutil.copytree("bad/seed_0", "good/seed3")
    assert seeds_in("good") == ["good/seed3", "good/seed_0", "good/seed_1", "good/seed_2_rerun"]

    write_run("first", 1)
    write_run("first/seed_1", 2)
    write_run("first/later/again", 3)
    write_run("first/attack", 4, victim="0f")
    fj.agents.save(skilled(5), "first/checkpoints/64/policy.safetensors")
    with pytest.warns(fj.checks.Note, match="attack is left out"):
        assert seeds_in("first") == ["first", "first/later/again", "first/seed_1"]


def test_a_users_own_files_do_not_make_a_folder_a_run(compare):
    for n in (1, 2):
        fj.agents.save(skilled(n + 0.5), f"own/{n}.safetensors")
    for text in '{"lr": 1}', "// no JSON":
        Path("own/config.json").write_text(text)
        Path("own/metrics.jsonl").write_text('{"step": 1}')
        report = compare("own", "bad")
        assert (report["methods"][0]["seeds"], report["notes"]) == (2, [])
    Path("bad/seed_0/metrics.jsonl").write_text('{"step": 1}')
    assert "has no curve" in compare("own", "bad")["notes"][0]


def test_a_temperature_applies_to_every_seed(compare):
    for typed in "good@greedy", "good/seed_*@greedy":
        seeds = find("it", typed)
        assert [fj.agents.load(seed.source).temperature for seed in seeds] == [0, 0, 0]
        assert [seed.timesteps for seed in seeds] == [1000] * 3
    assert names_of(["good@greedy", "runs/good-*@0.5", "good"]) == [
        "good@greedy",
        "good@0.5",
        "good",
    ]


def test_brackets_in_a_real_name_are_kept(compare):
    Path("good").rename(name := "delays=[4,8],lr=1")
    for typed in name, f"{name}/seed_*":
        assert names_of([typed, "bad"]) == [name, "bad"]
        assert len(seeds_in(typed)) == 3
    assert len(seeds_in("delays=[4,8]*")) == 3


@pytest.mark.slow
def test_no_file_says_where_the_runs_lay(compare, footsies, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(home := tmp_path / "Jane Doe"))
    write_method(home / "A/ppo", [1, 2])
    write_method(home / "ppo", [3, 3, 4])
    (home / "ppo/seed_2/policy.safetensors").unlink()
    fj.agents.save(skilled(5), home / "policy.safetensors")
    report = compare(home / "A/ppo", "~/ppo", home / "policy.safetensors", "--out=out")
    assert [method["name"] for method in report["methods"]] == [".../ppo", "~/ppo", "method"]
    assert report["methods"][0]["runs"][0]["name"] == ".../ppo/seed_0" and report["notes"]
    seeds = home / "A/ppo/seed_0", home / "A/ppo/seed_1", home / "policy.safetensors"
    footsies("rank", *seeds, "--games=2", "--max-t=2", "--out=out")
    for path in Path("out").iterdir():
        assert b"Jane" not in path.read_bytes() and tmp_path.name.encode() not in path.read_bytes()


def test_unlike_games_and_lengths_are_noted(compare):
    write_method("late", [1, 2], timesteps=2000, action_delay=12)
    write_method("near", [3, 4], timesteps=1010, action_delay=12)
    with pytest.raises(SystemExit, match=r"\(good with 8, late with 12\).*--action-delay"):
        compare("good", "late")
    assert compare("good", "late", "--action-delay=8")["notes"] == [
        "late was trained with action_delay=12 and plays here with 8.",
        "The runs differ in timesteps: good 1,000; late 2,000.",
    ]
    assert compare("near", "late")["settings"]["action_delay"] == 12
    assert compare("good", "near", "--action-delay=12")["notes"] == [
        "good was trained with action_delay=8 and plays here with 12."
    ]


def test_a_copy_counts_once(compare):
    shutil.copytree("good/seed_0", "good/seed_3")
    shutil.copytree("good/seed_1", "bad/seed_3")
    report = compare("good", "bad")
    assert [method["seeds"] for method in report["methods"]] == [3, 4]
    within, between = report["notes"]
    assert "seed_3 is the same policy as" in within and "counts once" in within
    assert "seed_3 of bad is the same policy as" in between


def test_seeds_that_are_not_of_one_method_or_not_independent_are_noted(compare):
    config = json.loads(Path("bad/config.json").read_text())
    files.write_json("bad/config.json", config | {"algorithm": "pfsp"})
    for n in (1, 2):
        fj.agents.save(skilled(n + 0.5), f"good/seed_0/policies/{n}.safetensors")
    mixed, snapshots = compare("[gb]*d", "good/seed_0/policies")["notes"]
    assert "not one method: they differ in algorithm" in mixed
    assert "come from one run" in snapshots


def test_an_unfinished_run_is_noted_and_one_without_weights_left_out(compare):
    Path("bad/seed_1/policy.safetensors").unlink()
    report = compare("bad", STORED / "release-0033933/unfinished/ppo")
    assert report["methods"][0]["seeds"] == 2
    assert "seed_1 is left out" in report["notes"][0] and "is unfinished" in report["notes"][1]


def test_handicaps(compare, scored):
    report = compare("good", "bad", "--score", "--quick")
    good, pair = report["methods"][0], report["pairs"][0]
    assert good["handicap"] == pytest.approx({"mean": 0.2, "low": 0.0607, "high": 0.3393}, abs=1e-4)
    assert good["strength"]["mean"] == 6.5  # the score's, which rests on more games
    assert pair["handicap"]["mean"] == pytest.approx(0.3) and pair["handicap"]["better"] == "good"
    assert pair["handicap"]["chance"]["mean"] == 1


def test_a_score_is_reused_only_for_the_same_weights_protocol_seed_and_game(compare, scored):
    def new_scores(*flags):
        scored.clear()
        compare("good", "bad", "--score", *flags)
        return scored

    assert len(new_scores()) == 6 and new_scores() == []
    fj.agents.save(skilled(8), "good/seed_2/policy.safetensors")
    assert new_scores() == [8]
    next(Path("scores").glob("bad-seed_1-*")).write_text("{")
    assert new_scores() == [0]
    Path("bad/seed_0/score").mkdir()  # as from `footsies score --out`
    next(Path("scores").glob("bad-seed_0-*")).rename("bad/seed_0/score/score.json")
    assert new_scores() == []
    assert [len(new_scores(flag)) for flag in ("--quick", "--seed=1", "--max-t=50")] == [6] * 3


def test_an_interrupted_comparison_goes_on(compare, scored, monkeypatch):
    score = scoring.score

    def stop_at_the_third(*args, **options):
        if len(scored) == 2:
            raise KeyboardInterrupt
        return score(*args, **options)

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="130"):
        patch.setattr(scoring, "score", stop_at_the_third)
        compare("good", "bad", "--score", "--out", "scores")
    compare("good", "bad", "--score", "--out", "scores")
    assert scored == [5, 6, 7, -1, 0, 1]


def test_scores_can_stand_for_policies(compare, scored):
    whole = compare("good", "bad", "--score")
    report = compare("scores/good-*", "bad", "--score")
    assert report["methods"][0]["handicap"] == whole["methods"][0]["handicap"]
    assert "good is better than bad in strength and in handicap." in report["pairs"][0]["verdict"]
    assert compare("scores/good-*", "scores/bad-*")["pairs"][0]["strength"]["mean"] == 6
    for flags, message in ((["--score", "--quick"], "by protocol"), (["--max-t=9"], "other sett")):
        with pytest.raises(SystemExit, match=message):
            compare("scores/good-*", "bad", *flags)


def test_policies_in_memory_are_scored_and_never_stored(compare, scored):
    methods = {"<b>mine": [skilled(1), skilled(2)], "theirs": [skilled(3), skilled(4)]}
    result = fj.benchmark.compare(methods, score=True)
    assert scored == [1, 2, 3, 4] and not Path("scores").exists()
    assert "&lt;b&gt;mine" in result._repr_html_() and "<b>" not in result._repr_html_()
    assert "45% 40%" in str(result)


def test_the_files_for_a_paper_keep_names_as_text(compare):
    names = "=$a^$_1 & 5%", r"[red]\input{x}"
    report = compare("good", "bad", "--names", *names, "--out", "out")
    assert json.loads(Path("out/comparison.json").read_text()) == report
    first, second, *_ = csv.DictReader(Path("out/comparison.csv").read_text().splitlines())
    assert (first["method"], first["mean"], second["method"]) == (f"'{names[0]}", "6.0", names[1])
    latex = Path("out/comparison.tex").read_text()
    assert r"{=\$a\textasciicircum{}\$\_1 \& 5\%} & $3$ & $+6.00\;[+3.21, +8.79]$ \\" in latex
    assert r"{[red]\textbackslash{}input\{x\}}" in latex
    assert b"Type3" not in Path("out/comparison.pdf").read_bytes()
    with Image.open("out/comparison.png") as image:
        assert image.width == 1400


def test_the_curves_are_means_as_far_as_the_shortest_seed(compare):
    """At 200 timesteps the seeds are at 0.2, 0.3 and 0.4, and Student's margin is 0.248."""
    rows = [{"timesteps": t, "random/win_rate": 0.2 + t / 1000} for t in (200, 400)]
    write_metrics(Path("good/seed_2"), rows)
    curves = fj.benchmark.compare(["good", "bad"]).figure().axes[0]
    assert curves.lines[0].get_xydata() == pytest.approx(np.array([[200, 0.3], [400, 0.5]]))
    band = curves.collections[0].get_paths()[0].get_extents()
    assert (band.ymin, band.ymax) == pytest.approx((0.3 - 0.248, 0.5 + 0.248), abs=1e-3)


def test_kept_policies_give_a_curve_of_strength(compare, monkeypatch):
    monkeypatch.setattr(measurements, "Schedule", lambda *args: comparing.Schedule(*args, None))
    for step in range(1, 17):
        fj.agents.save(skilled(step / 4), f"good/seed_0/policies/{step:02}.safetensors")
    curves = fj.benchmark.compare(["good", "bad"]).figure().axes[0]
    assert curves.lines[0].get_xydata().tolist() == [[step, step / 4] for step in range(2, 17, 2)]
    assert curves.get_ylabel().startswith("strength")


def test_only_the_same_comparison_is_replaced(compare, monkeypatch):
    monkeypatch.setattr("footsies_jax.evaluation.plots.save", lambda *args, **options: None)
    compare("good", "bad", "--out", "out")
    compare("good", "bad", "--out", "out", "--games=4")
    for name in "good", "bad":
        shutil.copytree(name, f"other/{name}")
    with pytest.raises(SystemExit, match="already exists"):
        compare("other/good", "other/bad", "--out", "out")
    Path("out/comparison.tex").write_text("edited")
    with pytest.raises(SystemExit, match=r"comparison\.tex already exists"):
        compare("good", "bad", "--out", "out")
    assert json.loads(Path("out/comparison.json").read_text())["games"] == 4


def test_a_stored_comparison_has_every_entry_that_it_had(compare, scored):
    then = fj.benchmark.Comparison(json.loads((STORED / "comparison-1.json").read_text()))
    now = compare("good", "bad", "--score")

    def rounded(comparison):  # the last digits depend on SciPy's version
        return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.6f}", comparison.csv())

    assert now.keys() >= then.keys() and rounded(fj.benchmark.Comparison(now)) == rounded(then)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "two methods or more"),
        ("good", "two methods or more"),
        ("good nowhere", "neither a policy file nor a known name"),
        ("good bad-*", "no runs, policy files or scores in bad-"),
        ("good bad/config.json", "is not a policy"),
        ("good bad --quick", "needs --score"),
        ("good bad --names one one", "2 different names"),
        ("good bad --games 1", "games must be"),
        ("good bad --out bad/config.json", "Cannot write"),
        ("good bad --score --scores bad/config.json", "another --scores"),
    ],
)
def test_refusals(compare, scored, flags, message):
    with pytest.raises(SystemExit, match=message):
        compare(*flags.split())
    assert not scored


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* was trained with max_t")
def test_real_matches_agree_with_matches_played_one_by_one():
    """One champion is a little warmer than the other, and the idlers stand still or back away."""
    champions = [fj.agents.tempered(fj.agents.load("champion"), t) for t in (0.9, 1.1)]
    idlers = [network_policy().replace(params=always(action)) for action in (0, 1)]
    result = fj.benchmark.compare({"idle": idlers, "champion": champions}, max_t=150)
    env, key = fj.make(max_t=150), jax.random.key(1)
    alone = fj.evaluation.play(env, idlers[0], champions[0], key, 200).returns.mean()
    assert alone < -5 and result["pairs"][0]["returns"][0][0] == pytest.approx(alone, abs=2.5)
    idle, champion = (method["strength"]["mean"] for method in result["methods"])
    assert idle < 0 and champion > 2  # an idler cannot win a round
