"""Files that earlier releases wrote still open. Never regenerate them; add a folder per version.

`v1` to `v4` hold those versions of each format. Each `release-` folder is from that commit:
its `unfinished` runs are copies taken halfway, and `finished` has the policies that they reached.
"""

import json
import pkgutil
import runpy
import shutil
import sys
from pathlib import Path

import chex
import jax
import numpy as np
import own_policies
import pytest
from helpers import ROOT, TINY_FLAGS, tiny
from networks import EQUINOX, LARGE, untrained
from numpy.testing import assert_allclose, assert_array_equal
from own_policies import POLICIES

import footsies_jax as fj
from footsies_jax._internal import checkpoint_files
from footsies_jax.agents.storage import legacy, old_runs, saving
from footsies_jax.baselines import explorer, ppo
from footsies_jax.benchmark.score import leaderboard
from footsies_jax.benchmark.score.card import card
from footsies_jax.training.runs import runner
from footsies_jax.training.runs.program import Program

STORED = ROOT / "tests/stored"
V1, RELEASE = STORED / "v1", STORED / "release-0033933"
OWN_FLAGS = {
    "emagnet": ["--magnet-update=epoch"],
    "pfsp": ["--pool-size=1", "--snapshot-every=512"],
}


@pytest.mark.parametrize(
    "algorithm", ["ppo", "emagnet", "pfsp", pytest.param("champion", marks=pytest.mark.slow)]
)
def test_a_run_resumes_to_the_policy_that_it_wrote(footsies, tmp_path, algorithm):
    """JAX 0.10 wrote PPO's and 0.12 the others', so each version reads the other's files."""
    run = shutil.copytree(
        V1 / algorithm, tmp_path / "run", ignore=shutil.ignore_patterns("policy.*")
    )
    own = OWN_FLAGS.get(algorithm, [])
    footsies("train", algorithm, *TINY_FLAGS, *own, "--eval-games=0", "--out=run", "--resume")
    chex.assert_trees_all_equal(fj.agents.load(run).params, fj.agents.load(V1 / algorithm).params)
    assert fj.training.read_metrics(run) == fj.training.read_metrics(V1 / algorithm)


SELF_PLAY = "ppo", "ppo-sched", "ppo-rnn", "emagnet", "pfsp", "mmd", "rnad", "psro"
COMMANDS = {
    **{name: ["train", name] for name in (*SELF_PLAY, "champion")},
    "best-response": ["exploit", "bot", "--games=8"],
    "explorer": ["exploit", "bot", "--games=8", "--attacker=explorer"],
    "imitation": ["train", "imitation", RELEASE / "replays", "--player=one", "--held-out=0.25"],
}


def unfinished(name, tmp_path, release=RELEASE):
    """Without its first row of metrics, which a run that started over would write again."""
    run = shutil.copytree(release / "unfinished" / name, tmp_path / "run")
    log = run / "metrics.jsonl"
    log.write_text(log.read_text().partition("\n")[2])
    return run


def assert_ends_as_it_did(run, name):
    def weights(path):
        leaves = jax.tree.leaves(fj.agents.load(path, trust_code=name == "mine"))
        return np.concatenate([np.ravel(leaf) for leaf in leaves])

    halfway = weights(RELEASE / f"unfinished/{name}/checkpoints/768")
    end = weights(RELEASE / f"finished/{name}.safetensors")
    assert np.linalg.norm(weights(run) - end) < 0.01 * np.linalg.norm(end - halfway)
    assert [row["timesteps"] for row in fj.training.read_metrics(run)] == [768, 1152, 1536]


@pytest.mark.cpu
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "ppo" else pytest.mark.slow) for n in COMMANDS]
)
def test_an_unfinished_run_ends_as_the_unbroken_one_did(footsies, tmp_path, name):
    run = unfinished(name, tmp_path)
    footsies(*COMMANDS[name], "--out=run", "--resume")
    assert_ends_as_it_did(run, name)
    if name == "imitation":
        ours, theirs = (json.loads((f / "held-out.json").read_text()) for f in (run, RELEASE))
        assert ours == pytest.approx(theirs, abs=1e-3)


@pytest.mark.cpu
@pytest.mark.usefixtures("footsies")
@pytest.mark.slow
def test_a_copy_of_the_released_ppo_resumes_its_run(tmp_path, monkeypatch):
    """`mine.py` is that release's `ppo.py`, with the network that its manual adds."""
    run = unfinished("mine", tmp_path)
    monkeypatch.setattr(sys, "argv", ["mine.py", "--out=run", "--resume"])
    runpy.run_path(str(RELEASE / "mine.py"), run_name="__main__")
    assert_ends_as_it_did(run, "mine")


@pytest.mark.slow
def test_a_grandmaster_with_eras_keeps_its_weights(footsies, tmp_path):
    """The run had only its policy left to write. That had its logits multiplied by 1.5."""
    skip = shutil.ignore_patterns("policy.*")
    run = shutil.copytree(V1 / "grandmaster", tmp_path / "run", ignore=skip)
    footsies("train", "grandmaster", "--out=run", "--resume")
    now, then = (fj.agents.load(path).params["params"] for path in (run, V1 / "grandmaster"))
    now["policy"] = jax.tree.map(lambda weights: 1.5 * weights, now["policy"])
    chex.assert_trees_all_equal(now, then)


@pytest.mark.slow
@pytest.mark.parametrize("release", [RELEASE, STORED / "release-15c1567"], ids=lambda p: p.name)
def test_an_earlier_grandmaster_goes_on_with_its_weights_and_its_memory(
    footsies, tmp_path, release
):
    run = unfinished("grandmaster", tmp_path, release)
    assert "goes on by today's" in footsies("train", "grandmaster", "--out=run", "--resume").err
    assert "After 768 timesteps it goes on by today's" in (run / "config.json").read_text()
    assert [row["timesteps"] for row in fj.training.read_metrics(run)] == [768, 1152, 1536]
    before = checkpoint_files.read(release / "unfinished/grandmaster/checkpoints/768")
    after = checkpoint_files.read(run / "checkpoints/1536")
    for learner in ("learner", "critic"):
        name = f"progress-state-{learner}-params-params-hidden_0-kernel"
        old, new = before[name][0], after[name][0]
        assert 0 < np.linalg.norm(new[: len(old)] - old) < 0.1 * np.linalg.norm(old)
    if release == RELEASE:  # whose critic had the fewest inputs
        assert new[len(old) :].any()
    assert after["progress-state-embedding-params"].any()
    assert type(fj.agents.load(run)) is fj.agents.MemoryPolicy


@pytest.mark.slow
def test_an_attack_keeps_its_victim_when_that_name_passes_to_a_new_agent(footsies, tmp_path):
    flags = "--games=8", "--eval-games=0", "--out=run", "--json", *TINY_FLAGS
    begun = footsies("exploit", "grandmaster-v1@0.5", *flags).out
    (tmp_path / "run/policy.safetensors").unlink()
    resumed = footsies("exploit", "grandmaster@0.5", *flags, "--resume")
    assert resumed.out == begun and "now grandmaster-v1@0.5" in resumed.err
    with pytest.raises(SystemExit, match="victim was"):
        footsies("exploit", "champion@0.5", *flags, "--resume")


def test_an_earlier_critic_may_have_more_inputs_than_todays():
    """As in a game with no delay, where the opponent has no later choices to show."""
    stored = checkpoint_files.read(
        STORED / "release-15c1567/unfinished/grandmaster/checkpoints/768"
    )
    name = "progress-state-critic-params-params-hidden_0-kernel"
    wanted = {name: stored[name][:, :-2], "progress-state-games-rounds-is_rival": np.zeros(2, bool)}
    assert_array_equal(old_runs.upgraded_arrays(stored, wanted)[name], wanted[name])


def test_the_games_in_a_checkpoint_mean_what_they_meant():
    config = tiny(ppo)
    run = runner._Run(ppo.ALGORITHM, config, runner.RunOptions(out=V1 / "ppo"))
    games = run._restore(Program(ppo.ALGORITHM, config, [0], run.mesh)).state.games
    _, ts = jax.lax.scan(config.env.step, games, np.zeros((4, 1, 8, 2), np.int32))
    assert_array_equal(ts.obs, np.load(V1 / "ppo-next-obs.npz")["obs"])


def test_a_replay(tmp_path):
    replay = fj.view.Replay.load(V1 / "replay.json")
    assert not replay.frames.state.p2.alive[-1]
    replay.save(tmp_path / "again.json")
    assert (
        json.loads((tmp_path / "again.json").read_text())["players"]
        == json.loads((V1 / "replay.json").read_text())["players"]
    )


def test_the_replays_and_the_download_of_the_release():
    for path in RELEASE.glob("replays/*"):
        assert [player.name for player in fj.view.Replay.load(path).players] == ["one", "other"]
    (replay,) = fj.view.Replay.load_all(RELEASE / "download.json")
    assert replay.players[1].name == "champion"
    assert set(replay.players[0].actions.tolist()) - {0} == {fj.Action.FORWARD}


@pytest.mark.slow
def test_a_reproduction_is_reported_from_the_matches_on_record(footsies, tmp_path):
    out = shutil.copytree(RELEASE / "reproduction", tmp_path / "out")
    for name in ("ppo", "ppo-sched", "emagnet", "pfsp"):
        (run := out / f"runs/{name}-0").mkdir(parents=True)
        shutil.copy(RELEASE / f"finished/{name}.safetensors", run / "policy.safetensors")
    before = (out / "matches.json").stat().st_mtime_ns
    footsies("reproduce", "--out=out", "--report-only")
    assert (out / "matches.json").stat().st_mtime_ns == before
    assert "games for each pair of seeds: 2 instead of 96" in (out / "report.md").read_text()


@pytest.mark.slow
def test_a_ranking_has_every_entry_that_it_had(footsies):
    """Nothing of ours reads one, but users' programs do."""
    then = json.loads((RELEASE / "ranking.json").read_text())
    now = json.loads(footsies("rank", "random", "noop", "--games=4", "--max-t=40", "--json").out)
    assert now["version"] == then["version"] and now.keys() >= then.keys()
    assert now["ranking"][0].keys() >= then["ranking"][0].keys()


def test_a_quick_score_is_read_and_left_off_the_leaderboard():
    quick = pytest.warns(fj.checks.Note, match="its protocol is not")
    with quick, pytest.raises(ValueError, match="no full scores"):
        leaderboard.read([RELEASE / "score.json"])
    score = json.loads((RELEASE / "score.json").read_text())
    assert f"exploitability  {score['exploitability']:+.2f}" in card(score)


WITHOUT_CODE = "plain", "memory", "recurrent", "mixture"
WITH_CODE = "own-network", "public-names", "as-policy", "as-policy-of-a-baseline"


@pytest.mark.parametrize(
    "name",
    [
        *("v2/mixture", "v2/own-code", "v3/own-code", "v3/network/equinox"),
        pytest.param("v3/state/forks", marks=pytest.mark.slow),
        *(f"release-0033933/policies/{name}" for name in WITHOUT_CODE + WITH_CODE),
    ],
)
def test_a_policy_plays_as_it_did(name):
    path = STORED / f"{name}.safetensors"
    policy = fj.agents.load(path, trust_code=path.stem not in WITHOUT_CODE)
    want = np.load(path.with_name("logits.npz"))
    _, logits = jax.lax.scan(policy.logits, policy.init(), want["obs"])
    assert_allclose(logits, want[path.stem], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("v2/own-code", "v3/own-code", "v3/network/equinox"),
        *(f"release-0033933/policies/{name}" for name in WITH_CODE),
    ],
)
def test_saving_a_policy_again_frees_it_of_code(name, tmp_path):
    path = STORED / f"{name}.safetensors"
    fj.agents.save(fj.agents.load(path, trust_code=True), tmp_path / "again")
    policy, want = fj.agents.load(tmp_path / "again"), np.load(path.with_name("logits.npz"))
    _, logits = jax.lax.scan(policy.logits, policy.init(), want["obs"])
    assert_allclose(logits, want[path.stem], atol=1e-4)


def test_a_warm_start_with_a_long_memory_asks_for_no_trust():
    learner = fj.training.as_policy(explorer.STRONG, None)
    with pytest.raises(fj.checks.FootsiesError, match="do not fit this network"):
        fj.training.borrowed_params(str(RELEASE / "policies/own-network.safetensors"), learner)


def test_a_warm_start_runs_none_of_an_old_files_code():
    borrowed = fj.training.borrowed_params(
        str(STORED / "v3/network/equinox.safetensors"), untrained(EQUINOX)
    )
    assert borrowed.order[0] == LARGE


def test_old_code_that_would_play_differently_is_not_opened(monkeypatch):
    path = STORED / "v3/environment/package.safetensors"
    monkeypatch.setenv("ACTION", "1")
    assert fj.agents.load(path, trust_code=True).logits((), np.zeros(85))[1].argmax() == 1
    monkeypatch.setenv("ACTION", "2")
    with pytest.raises(ValueError, match="plays differently from where it was saved"):
        fj.agents.load(path, trust_code=True)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n == "habits" else pytest.mark.slow) for n in POLICIES]
)
def test_a_policy_of_version_4_gives_what_its_code_gave(name):
    """JAX 0.10.0 wrote these."""
    own_policies.check(STORED / "v4", name)


def test_the_fingerprints_of_stored_policies_never_change():
    """Scores and unfinished runs hold them."""
    for source, want in json.loads((STORED / "v4/fingerprints.json").read_text()).items():
        policy = fj.agents.load(source if source in fj.agents.names() else STORED / source)
        assert saving.fingerprint(policy) == want, source


@pytest.mark.slow
def test_an_attack_of_the_release_on_a_python_function_resumes(footsies, tmp_path):
    shutil.copytree(STORED / "v3/attack", tmp_path, dirs_exist_ok=True)
    command = "exploit", "rules.py:idle", "--games=4", "--out=run", "--resume"
    footsies(*command)
    assert (tmp_path / "run/policy.safetensors").exists()
    (tmp_path / "rules.py").write_text("def idle(obs): return 1")
    with pytest.raises(SystemExit, match="cannot be resumed"):
        footsies(*command)


def test_a_policy_opens_although_its_settings_have_lost_fields():
    """Its recipe holds a subclass of R-NaD's settings, which then had a `clip_eps`."""
    policy = fj.agents.load(RELEASE / "policies/over-rnad.safetensors", trust_code=True)
    layer, obs = policy.params["params"]["Dense_0"], np.linspace(0, 1, 85, dtype=np.float32)
    want = 2 * (obs[:4] @ layer["kernel"] + layer["bias"])
    assert_allclose(policy.logits(policy.init(), obs)[1], want, atol=1e-6)


def test_every_public_name_that_the_release_could_store_is_found():
    """`names.json` has, for each public name, what its policy files called that."""
    for public, stored in json.loads((RELEASE / "names.json").read_text()).items():
        module, _, name = stored.partition(":")
        recipe = {"module": module, "name": name} if name else {"part": stored}
        found = legacy.Reader({}, {}, "it", trust_code=True).make(recipe)
        assert found is pkgutil.resolve_name(public)


def test_an_environments_settings_in_version_2_need_no_trust():
    policy = fj.agents.load(STORED / "v2/env-config.safetensors")
    assert policy.config == fj.make(action_delay=12).config


def test_a_policy_of_version_2_is_saved_again_without_its_unused_settings(tmp_path):
    """Its network has an initialiser as a field."""
    path = STORED / "v2/initialiser.safetensors"
    policy = fj.agents.load(path, trust_code=True)
    fj.agents.save(fj.agents.tempered(policy, 2), tmp_path / "again")
    again = fj.agents.load(tmp_path / "again")
    chex.assert_trees_all_equal(again.policy.params, policy.params)
    assert b"not-a-key" in path.read_bytes()
    assert b"not-a-key" not in (tmp_path / "again").read_bytes()


def test_every_policy_that_ships_opens():
    paths = sorted(Path(fj.__file__).parent.rglob("*.safetensors"))
    assert {"shipped", "frozen"} == {path.parent.name for path in paths}
    for path in paths:
        leaves = jax.tree.leaves(fj.agents.load(path))
        assert all(np.asarray(leaf).dtype != np.float16 for leaf in leaves)
