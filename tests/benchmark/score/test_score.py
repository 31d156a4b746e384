"""`footsies score`, from its refusals to whole runs against victims with planted weaknesses."""

import json
import shutil
import signal

import jax
import numpy as np
import planted
import pytest
from helpers import ROOT, TINY_FLAGS, finish, network_policy, python, start
from safetensors.numpy import load_file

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
    protocol.FULL.with_slips._replace(
        rounds=(protocol.Round(2, 2, 2**16, 0.05), protocol.Round(1, 1, 2**15, 0.05))
    ),
    protocol.FULL.without_slips._replace(rounds=(protocol.Round(1, 1, 2**15),)),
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
    assert f"handicap        {score['handicap']:.1%} [" in card(score)
    assert "older protocol" in card(score)
    score = json.loads((STORED / "score-v3.json").read_text())
    text = card(score)
    assert f"handicap        {score['handicap']:.1%} [" in text and "older" not in text
    assert text.count("|") == len(score["timeouts_for_victim"]["curve"])
    assert f"exploitability  {score['exploitability']:+.2f}" in text
    assert max(map(len, text.splitlines())) <= 80
    assert "not comparable" not in text
    score["settings"]["action_delay"] = 0
    assert "not comparable with scores of the standard game: action_delay=0" in card(score)


@pytest.mark.parametrize("name", ["handicap", "exploitability"])
def test_the_card_gives_no_interval_for_an_attack_that_has_not_settled(name):
    score = json.loads((STORED / "score-v3.json").read_text())
    assert "settled" not in card(score)
    lines = card(score | {f"{name}_settled": False}).splitlines()
    (line,) = (line for line in lines if line.startswith(name))
    assert "has not settled" in line and "[" not in line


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


class OnlyActs(agents.Policy):
    inner: agents.Policy

    def act(self, carry, key, obs):
        return self.inner.act(carry, key, obs)


@pytest.mark.slow
@pytest.mark.parametrize("hide", [lambda policy: policy, OnlyActs], ids=["logits", "act"])
def test_one_short_round_comes_near_the_exact_handicap_and_compiles_once(hide):
    check = ROOT / "results/score-check"
    exact = json.loads((check / "scores/rnad-exact.json").read_text())["handicap"]
    victim = jax.device_put(hide(agents.load(check / "policies/rnad.safetensors")))
    game, key = fj.make(small=True).config.game, jax.random.key(0)
    starts, compiled = portfolio.first_weights(victim, game), attack._updates._cache_size()
    found = attack.train(
        game,
        victim,
        starts["duelist"],
        2**20,
        attack.Lesson(0.08, 0.05, False),
        key,
        lambda _: None,
    )
    assert 0.65 < found.chance / exact < 1.1 and found.win_rate == pytest.approx(0.5, abs=0.02)
    for weights in starts.values():
        assert (
            attack.train(
                game, victim, weights, 2**15, attack.Lesson(0, 0, False), key, lambda _: None
            ).chance
            == 0
        )
    assert attack._updates._cache_size() == compiled + 1


@pytest.mark.slow
def test_a_script_in_another_game_with_everything_kept(footsies, tmp_path, monkeypatch):
    monkeypatch.setattr(protocol, "QUICK", TINY)
    settings = dict(action_delay=4, max_t=150, use_special_charge_action=True)
    flags = ["--quick", "--action-delay=4", "--max-t=150", "--use-special-charge-action", "--json"]
    printed = footsies("score", "bot", *flags, "--out", "kept")
    score, env = json.loads(printed.out), fj.make(**settings)
    assert score == json.loads((tmp_path / "kept/score.json").read_text())
    assert "training own weights" in printed.err
    assert not score["handicap_settled"] or score["handicap"] == 1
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


@pytest.fixture
def first_trained(monkeypatch):
    """The weights, timesteps and chance with which a score of `bot` goes on from a stored file."""
    trained = []

    def train(game, victim, weights, timesteps, lesson, *_):
        trained.append((weights, timesteps, lesson.chance))
        if len(trained) == 2:
            raise InterruptedError
        return attack.Trained(weights, lesson.chance, 0.5)

    def resume(name, tmp_path):
        monkeypatch.setattr(attack, "train", train)
        with pytest.raises(InterruptedError):
            fj.benchmark.score("bot", checkpoint=shutil.copy(STORED / name, tmp_path))
        return trained

    return resume


def test_an_unfinished_score_of_the_older_protocol_keeps_its_attackers(first_trained, tmp_path):
    name = "unfinished-score-v1.safetensors"
    with pytest.warns(UserWarning, match="Its attackers go on by score-3"):
        _, (weights, *_) = first_trained(name, tmp_path)
    stored = load_file(STORED / name)["own weights/params/hidden_1/kernel"]
    np.testing.assert_array_equal(weights["actor"]["params"]["hidden_1"]["kernel"], stored)


def test_a_stored_unfinished_score_goes_on_from_its_last_round(first_trained, tmp_path):
    name = "unfinished-score-v2.safetensors"
    (weights, timesteps, chance), _ = first_trained(name, tmp_path)
    stored = load_file(STORED / name)["0/duelist/critic/params/hidden_1/kernel"]
    np.testing.assert_array_equal(weights["critic"]["params"]["hidden_1"]["kernel"], stored)
    assert (timesteps, chance) == (2**20, pytest.approx(0.52, abs=0.01))


@pytest.mark.slow
def test_ctrl_c_stops_it_and_leaves_no_score(tmp_path):
    process = start("score", "noop", "--out", "kept", cwd=tmp_path)
    assert any("training veteran" in line for line in process.stdout)  # the first to train
    process.send_signal(signal.SIGINT)
    assert "strength" not in finish(process, code=130)
    assert {path.name for path in (tmp_path / "kept").iterdir()} <= {".lock"}
