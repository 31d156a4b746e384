"""`footsies explain`: planted weaknesses, folders of replays, bad input, and the page."""

import json
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from browser import expect, run_frames, visit

import footsies_jax as fj
from footsies_jax import Action, Move
from footsies_jax.evaluation.behaviour.timeline import ATTACKS
from footsies_jax.replays.replay import Player
from footsies_jax.view import Replay
from footsies_jax.view.explaining import explanation
from footsies_jax.view.watching.viewer import clip, shared_data

ENV = fj.make(max_t=100)
ODD_NAME = '</script><img src=x onerror="fail()">{{ data }}\x1b'


class Flawed(fj.agents.Policy):
    """`bot`, but for one weakness. Which one is data, so all share a compilation."""

    bot: fj.agents.Policy
    drops_confirms: bool = False
    kicks_too_early: bool = False
    sleeps_as_p2: bool = False

    def init(self):
        return self.bot.init()

    def act(self, carry, key, obs):
        see = dict(zip(ENV.obs_names, obs > 0, strict=True))
        carry, action = self.bot.act(carry, key, obs)
        connected = see["own_connected"] & see["own_move_n_attack"]
        sleeps = self.sleeps_as_p2 & ~see["own_faces_right"]
        falls_short = (8 * obs[0] < 3.3) & see["own_free"] & ~see["own_chose_attack"]
        action = jnp.where(falls_short & self.kicks_too_early, Action.ATTACK, action)
        action = jnp.where(connected & self.drops_confirms, Action.BACK, action)
        return carry, jnp.where(sleeps, Action.NONE, action)


def explained(games=250, **flaw):
    bot = fj.agents.load("bot")
    return fj.view.explain(ENV, Flawed(bot, **flaw), bot, jax.random.key(0), games)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaw", "named", "within"),
    [
        ("drops_confirms", "follows up 0 of its", 3),
        ("kicks_too_early", "after it misses with an attack, most often the kick", 1),
        ("sleeps_as_p2", "wins 0 of 125 on the right", 3),
    ],
)
def test_the_findings_name_a_planted_weakness(flaw, named, within):
    assert named in " ".join(explained(**{flaw: True})["findings"][:within])
    assert named not in " ".join(explained()["findings"][:within])


def shown_before(replay, seat, frame):
    """What the replay page says of one fighter, on the eight frames before this one."""
    names = list(shared_data(replay.config)["moveNames"].values())
    return [names[move] for move in clip(replay, frame - 8, frame)["players"][seat]["move"]]


@pytest.mark.slow
@pytest.mark.parametrize("players", [("ppo", "bot"), ("grandmaster", "champion"), ("random",) * 2])
def test_each_typical_replay_shows_what_its_caption_says(players):
    report = fj.view.explain(ENV, *map(fj.agents.load, players), jax.random.key(0), 301)
    assert report["rounds"] == sum(kind["rounds"] for kind in report["endings"]) == 301
    assert report.typical_loss is report.replays[0]
    for kind, replay in zip(report["endings"], report.replays, strict=True):
        seat, frame = kind["example"]["seat"], kind["example"]["frame"]
        assert replay.players[seat].name == "policy"
        if kind["result"] == "tie":
            continue
        seat = seat if kind["result"] == "loss" else 1 - seat
        fighters = replay.frames.state.fighters
        loser, winner = fighters[seat], fighters[1 - seat]
        assert not loser.alive[-1] and loser.move[frame] in (Move.DAMAGE, Move.DEAD)

        shown, named = shown_before(replay, seat, frame), next(iter(kind["caught_in"]))
        began = np.flatnonzero(np.isin(loser.move[:frame], ATTACKS) & (loser.frame[:frame] == 0))
        since = slice(began[-1] if len(began) else frame, frame)  # the loser's last attack
        touched = (winner.stun[since] > winner.stun[since.start - 1 : frame - 1]).any()
        seen = {
            "standing still": set(shown) == {"standing"},
            "dropped block": {"blocking", "walking back"} & set(shown),
            "broken guard": "broken guard" in shown or loser.break_queued[frame - 1],
            "missed attack": named in shown and not touched and since.stop - since.start >= 6,
            "blocked attack": named in shown and touched and Move.DAMAGE not in winner.move[since],
            "interrupted attack": shown[-1] == named and not touched,
            "earlier hit": "staggered" in shown or Move.DAMAGE in winner.move[since],
        }
        assert seen.get(kind["situation"], kind["situation"] in shown), (kind, shown)


@pytest.mark.slow
def test_very_long_games_stop_early_with_a_note(monkeypatch):
    monkeypatch.setattr(explanation, "ENOUGH_FRAMES", 1000)
    with pytest.warns(fj.checks.Note, match="Stopping at 250 games"):
        assert explained(games=1000)["rounds"] == 250


@pytest.fixture
def study(tmp_path):
    """Person 1 confirms a kick. Person 2 stands until time is up, and then gives a round up."""
    confirm = [2] * 42 + [3, 0, 0, 0, 0, 0, 3] + [0] * 40
    agent = Player(ODD_NAME, np.zeros(100, int))
    for n, (who, held) in enumerate([("1", confirm), ("2", [0] * 400), ("2", [0] * 50)]):
        players = Player("Player 2", np.array(held), human=True), agent
        replay = Replay(ENV.config.game, players[::-1], {"participant": who})
        replay.save(tmp_path / f"study/{n}.json")
    return tmp_path / "study"


def test_a_study_is_explained_from_the_peoples_side(footsies, study):
    def results(*flags):
        return json.loads(footsies("explain", study, "--json", *flags).out)["results"]

    assert "not finished: 1" in footsies("explain", study, "--json").err
    assert "\x1b" not in str(fj.view.explain_replays(study / "0.json"))
    assert results() == {"win": 1, "tie": 1, "loss": 0}
    assert results("--participant", "2") == {"win": 0, "tie": 1, "loss": 0}
    assert results("--player", ODD_NAME) == {"win": 0, "tie": 1, "loss": 1}
    assert not (study.parent / "explain.html").exists()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ([], "Name a policy"),
        (["bot", "bot", "bot"], "at most one opponent"),
        (["bto"], "Did you mean 'bot'"),
        (["bot", "--games", "0"], "games must be from 1 to 100,000"),
        (["bot", "--max-t", "60000"], "max_t must be from 1 to 54,000"),
        (["bot", "--out", "page.pdf"], "must end in .html"),
        (["bot", "--out", "mine.html"], "is another page"),
        (["bot", "--out", "mine.html/page.html"], "Cannot write"),
        (["bot", "--player", "me"], "are for replays"),
        (["study", "--games", "5"], "as they were played"),
        (["study", "bot"], "Name either"),
        (["bot", "study"], "Name either"),
        (["study", "--player", "me"], "Unknown player"),
        (["study/2.json"], "played to its end"),
        (["empty"], "no replays"),
    ],
)
def test_bad_input_is_refused(footsies, study, args, message):
    (study.parent / "empty").mkdir()
    (mine := study.parent / "mine.html").write_text("<p>mine")
    with pytest.raises(SystemExit, match=re.escape(message)):
        footsies("explain", *args)
    assert mine.read_text() == "<p>mine" and not (study.parent / "explain.html").exists()


@pytest.mark.slow
def test_a_scores_folder_stands_for_its_attacker(footsies, tmp_path):
    fj.agents.save(fj.agents.load("noop"), tmp_path / "score/attacker.safetensors")
    printed = footsies("explain", "noop", "score", "--games", 12, "--max-t", 100).out
    assert "against score/attacker.safetensors" in printed and "runs out in 12 of 12" in printed
    assert explanation.MARK in (tmp_path / "explain.html").read_bytes()


@pytest.mark.slow
def test_the_page_plays_each_ending_and_keeps_names_as_text(footsies, study, page):
    for _ in range(2):  # it replaces its own page
        footsies("explain", study)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 700})
    visit(page, (study.parent / "explain.html").as_uri())
    expect(page.locator("h1")).to_have_text(f"people against {ODD_NAME}")
    expect(page.locator("#findings li")).to_have_count(2)
    for button, moment, result in (
        (page.get_by_role("button", name="Standing still"), "deciding hit", "(right) wins"),
        (page.locator("#findings li", has_text="Time").locator("button"), "time", "Time is up"),
    ):
        button.click()
        expect(page.locator("#moment")).to_contain_text(moment)
        for part in ("#caption", ".stage", ".bar", "#pointer"):
            expect(page.locator(part)).to_be_in_viewport(ratio=1)
        first = int(page.inner_text("#counter").split()[0])
        page.keyboard.press("ArrowRight")
        expect(page.locator("#counter")).to_contain_text(f"{first + 1} /")
        page.keyboard.press("Space")
        run_frames(page, 130)
        expect(page.locator("#result")).to_contain_text(result)

    page.get_by_role("button", name="Standing still").click()
    page.get_by_role("button", name="deciding hit").click()
    expect(page.locator(".move")).to_have_text(["staggered", "kick"])
    expect(page.locator(".explained h2")).to_have_text("Player 2")
    assert page.locator("#pointer").bounding_box()["x"] > 180
    assert page.locator(".bars.attack i").count() == 1  # its one kick, though choices are few
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not re.search(
        "NaN|undefined|null|[A-Z]_[A-Z]| > |[Ww]hiff|[Cc]ancel", page.inner_text("main")
    )
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [page.url]

    with pytest.warns(fj.checks.Note, match="not finished"):
        assert fj.view.explain_replays(study)._repr_html_().count("<") == 2
