"""`footsies score`, from its refusals to whole runs against victims with planted weaknesses."""

import json
import shutil
import signal

import jax
import numpy as np
import planted
import pytest
from helpers import ROOT, TINY_FLAGS, finish, network_policy, python, start
from jax.flatten_util import ravel_pytree

import footsies_jax as fj
from footsies_jax import agents
from footsies_jax.agents.seating import fresh_carries
from footsies_jax.benchmark.score import attack, ladder, portfolio, protocol, scoring, standings
from footsies_jax.benchmark.score.card import card
from footsies_jax.cli.provenance import training_of

STORED = ROOT / "tests/stored"
GAMES = protocol.MatchLength(500, 500, 0)
TINY = protocol.Plan(
    "tiny",
    (protocol.Round(2, 2**16, 3e-3, 0.01), protocol.Round(1, 2**15, 3e-3, 0.01)),
    (protocol.Round(1, 2**15, 3e-3, 0.01),),
    trial=protocol.MatchLength(100, 100, 0),
    final_match=GAMES,
    ladder_match=GAMES,
)


def summary(env, a, b, games=500):
    return fj.evaluation.summarize(fj.evaluation.play(env, a, b, jax.random.key(1), games))


def first_games_won(env, policy, games=1000):
    def play(now, key):
        state, obs, carries = now
        carries, actions = jax.vmap(policy.act)(carries, jax.random.split(key, games), obs)
        state, ts = env.step(state, actions)
        return (state, ts.obs, carries), (ts.reward, ts.done)

    first = *env.reset(jax.random.key(2), num_envs=games), fresh_carries(policy, games)
    keys = jax.random.split(jax.random.key(3), env.config.max_t)
    reward, done = jax.lax.scan(play, first, keys)[1]
    return float((reward[done.argmax(0), np.arange(games)] > 0).mean())


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["champoin"], "Did you mean 'champion'"),
        (["bot", "--seed", "-1"], "seed must be from 0"),
        (["bot", "--action-delay", "3"], "multiple of frame_skip"),
        (["bot", "--out", "taken"], "score.json already exists"),
        (["bot", "--out", "taken/score.json/deeper"], "Cannot write in the folder"),
    ],
)
def test_bad_input_is_refused_before_the_work(footsies, tmp_path, monkeypatch, args, message):
    monkeypatch.setattr(fj.benchmark, "score", None, raising=False)
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/score.json").write_text("mine")
    with pytest.raises(SystemExit, match=message):
        footsies("score", *args)
    assert (tmp_path / "taken/score.json").read_text() == "mine"


def test_a_policy_that_cannot_play_is_refused():
    broken = jax.tree.map(lambda leaf: leaf * np.nan, network_policy())
    with pytest.raises(ValueError, match="not finite"):
        fj.benchmark.score(broken)
    with pytest.raises(ValueError, match="needs use_special_charge_action"):
        fj.benchmark.score(network_policy(use_special_charge_action=True), fj.make())


def test_the_victim_multiplies_in_full_float32(monkeypatch):
    def measure(env, victim, *_):
        return (
            {"program": str(jax.make_jaxpr(victim.logits)((), np.zeros(85, np.float32)))},
            None,
            None,
        )

    monkeypatch.setattr(scoring, "_measure", measure)
    with jax.default_matmul_precision("tensorfloat32"):
        score = fj.benchmark.score(network_policy())
    assert score["program"].count("Precision.HIGHEST") == 2 * score["program"].count("dot_general")
    assert "dot_general" in score["program"]
    assert score["hardware"] == {
        "backend": jax.default_backend(),
        "device": jax.devices()[0].device_kind,
        "matmul_precision": "highest",
    }


def test_only_timing_and_actions_carry_over_from_training():
    trained = fj.GameConfig(action_delay=12, max_t=50, guard_break_reward=1)
    assert protocol.standard_env(trained) == fj.make(action_delay=12)
    assert protocol.standard_env(None) == fj.make()


def test_the_card_fits_a_terminal_and_says_when_a_score_does_not_compare():
    older = card(json.loads((STORED / "score-v1.json").read_text()))
    assert "protocol score-1" in older and "older protocol" in older and "handicap" not in older
    score = json.loads((STORED / "score-v2.json").read_text())
    text = card(score)
    assert f"handicap        {score['handicap']:.1%}" in text and "older" not in text
    assert text.count("|") == len(score["timeouts_for_victim"]["curve"])
    assert f"exploitability  {score['exploitability']:+.2f}" in text
    assert max(map(len, text.splitlines())) <= 80
    assert "not comparable" not in text
    score["settings"]["action_delay"] = 0
    assert "not comparable with scores of the standard game: action_delay=0" in card(score)


def test_the_command_of_a_run_gives_the_settings_that_it_had():
    training = training_of(str(ROOT / "tests/stored/v1/ppo"))
    words = training["command"].split()
    flags = dict(zip(words[3::2], words[4::2], strict=True))
    assert words[:3] == ["footsies", "train", "ppo"]
    assert {f"{flag}={value}" for flag, value in flags.items()} >= {
        flag.replace("_", "-") for flag in TINY_FLAGS
    }
    assert flags["--advantage-floor"] == "0.0"  # which runs of its release had
    assert training["timesteps"] == 1536
    assert training_of("ppo") is None
    assert training_of(str(ROOT / "tests/stored/v1/grandmaster"))["command"] is None


def test_the_command_of_a_run_names_no_folder_of_its_machine(tmp_path):
    run = shutil.copytree(ROOT / "tests/stored/v1/ppo", tmp_path / "run")
    config = json.loads((run / "config.json").read_text())
    config["settings"]["init_from"] = "/home/me/runs/first"
    (run / "config.json").write_text(json.dumps(config))
    assert "--init-from .../first" in training_of(str(run))["command"]


@pytest.mark.slow
def test_the_package_imports_the_score_only_when_it_is_used():
    code = "import sys, footsies_jax as fj; fj.benchmark; print('optax' in sys.modules)"
    assert python(code).strip() == "False"


@pytest.fixture
def short_ladder(monkeypatch):
    """For tests of the attackers, on whom the ladder has no bearing."""
    monkeypatch.setattr(ladder, "SCRIPTED", ("noop",))
    monkeypatch.setattr(ladder, "TRAINED", ())


@pytest.mark.slow
@pytest.mark.xdist_group("planted")
def test_a_weakness_that_needs_patience_is_found(env, short_ladder):
    victim = planted.Victim(agents.load("champion"), sleeps=True)
    assert summary(env, planted.waits(), victim)["mean_return"] == 10
    score = fj.benchmark.score(victim, quick=True)
    assert score.exploitability > 9.8
    assert score["best_attacker"]["game_length"] > planted.PATIENCE


@pytest.mark.slow
@pytest.mark.xdist_group("planted")
def test_a_weakness_that_needs_the_charged_special_is_found(env, short_ladder):
    victim = planted.Victim(agents.load("champion"), flinches=True)
    worth = summary(env, planted.charges(), victim)["mean_return"]
    score = fj.benchmark.score(victim, quick=True)
    assert score.exploitability > worth - 0.3 > 9.4
    assert summary(env, score.attacker, victim)["move_uses"]["B_SPECIAL"] > 0.9


@pytest.mark.slow
@pytest.mark.xdist_group("planted")
def test_a_victim_that_waits_for_slips_gets_a_high_handicap(short_ladder, monkeypatch):
    """The champion's own is about 20%. This copy never walks forward."""
    one_piece = protocol.MatchLength(32, 32, 0)  # since its games run to the timeout
    monkeypatch.setattr(ladder, "CHUNK", 32)
    monkeypatch.setattr(protocol, "QUICK", protocol.Plan(*TINY[:3], *[one_piece] * 3))
    score = fj.benchmark.score(planted.Victim(agents.load("champion"), waits=True), quick=True)
    assert score["timeouts_for_attacker"]["handicap"] > 0.6 and score.handicap > 0.3
    assert "lets games time out" in str(score)


@pytest.mark.slow
@pytest.mark.xdist_group("planted")
def test_attackers_under_vmap_learn_as_they_do_alone(env, monkeypatch):
    victim = jax.device_put(planted.Victim(agents.load("champion")))
    weights = portfolio.first_weights(victim, env.config.game)

    def train():
        stage, key = protocol.Round(2, 2**16, 3e-3, 0.01), jax.random.key(0)
        with jax.default_matmul_precision("highest"):
            return attack.train(env.config.game, victim, weights, stage, 0.2, key, lambda _: None)

    alone = train()
    monkeypatch.setattr(attack, "_groups", lambda weights: [list(weights)])
    together = train()
    assert together.win_rates == pytest.approx(alone.win_rates, abs=0.05)
    assert together.chance == pytest.approx(alone.chance, abs=0.02)
    for name, first in list(weights.items())[:2]:
        start, a, b = (
            ravel_pytree(w)[0] for w in (first, alone.weights[name], together.weights[name])
        )
        assert np.corrcoef(a - start, b - start)[0, 1] > 0.3  # with other games, it is about 0


@pytest.mark.slow
def test_a_script_in_another_game_with_everything_kept(footsies, tmp_path, monkeypatch):
    monkeypatch.setattr(protocol, "QUICK", TINY)
    settings = dict(action_delay=4, max_t=150, use_special_charge_action=True)
    flags = ["--quick", "--action-delay=4", "--max-t=150", "--use-special-charge-action", "--json"]
    printed = footsies("score", "bot", *flags, "--out", "kept")
    score, env = json.loads(printed.out), fj.make(**settings)
    assert score == json.loads((tmp_path / "kept/score.json").read_text())
    assert "training veteran, own weights" in printed.err
    assert not score["comparable"]
    assert score["hardware"]["backend"] == jax.default_backend()

    # What it reports is what other games between the same players give.
    bot = agents.load("bot", env)
    for reported, a, b in [
        (score["exploitability"], agents.load("kept/attacker.safetensors", env), bot),
        (score["ladder"]["champion"]["return"], bot, agents.load("champion")),
    ]:
        assert reported == pytest.approx(summary(env, a, b)["mean_return"], abs=2)
    slips = [score["timeouts_for_victim"]["handicap"], 0]
    slipping = fj.wrappers.Versus(fj.wrappers.Slips(env, slips), bot, seat=0)
    attacker = agents.load("kept/slipping-attacker.safetensors", env)
    assert first_games_won(slipping, attacker) == pytest.approx(0.5, abs=0.1)
    rows = [row["return"] for row in score["ladder"].values()]
    assert len(rows) == 11 and score["strength"] == pytest.approx(np.mean(rows))

    loss = fj.view.Replay.load("kept/loss.json")
    alive = [bool(fighter.alive[-1]) for fighter in loss.frames.state.fighters]
    assert dict(zip([p.name for p in loss.players], alive, strict=True)) == {
        "attacker": True,
        "bot": False,
    }
    assert "attacker" in (tmp_path / "kept/loss.html").read_text("utf-8")

    assert "attacker" in (tmp_path / "kept/explain.html").read_text("utf-8")

    # Stopped after its first round, it goes on from there to the same end.
    def save_and_stop(*args, save=standings.save):
        save(*args)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(standings, "save", save_and_stop)
        footsies("score", "bot", *flags, "--out", "again")
    with pytest.raises(SystemExit, match="another seed"):
        footsies("score", "bot", *flags, "--out", "again", "--seed=1")
    assert (tmp_path / "again/unfinished.safetensors").exists()
    resumed = footsies("score", "bot", *flags, "--out", "again")
    assert json.loads(resumed.out) | {"cpu_seconds": 0} == score | {"cpu_seconds": 0}
    assert not (tmp_path / "again/unfinished.safetensors").exists()


def test_a_stored_unfinished_score_goes_on_from_its_last_round(monkeypatch):
    def train(game, victim, weights, stage, chance, *_):
        raise RuntimeError(list(weights), stage, chance)

    monkeypatch.setattr(attack, "train", train)
    with pytest.raises(RuntimeError) as stop:
        fj.benchmark.score("bot", checkpoint=STORED / "unfinished-score-v1.safetensors")
    assert stop.value.args == (["own weights"], protocol.FULL.rounds[3], pytest.approx(0.634, 1e-3))


@pytest.mark.slow
def test_ctrl_c_stops_it_and_leaves_no_score(tmp_path):
    process = start("score", "noop", "--out", "kept", cwd=tmp_path)
    assert any("training veteran" in line for line in process.stdout)  # the first to train
    process.send_signal(signal.SIGINT)
    assert "strength" not in finish(process, code=130)
    assert {path.name for path in (tmp_path / "kept").iterdir()} <= {".lock"}
