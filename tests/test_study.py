"""The exported page as a study uses it: its address, its records and its parent frame."""

import json
import shutil
import subprocess
from urllib.parse import urlencode

import pytest
from browser import begin_round, download, expect, hosting, need, run_frames, visit, win_round
from helpers import ROOT

import footsies_jax as fj

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]

PARENT = """<script>heard = []; onmessage = (event) => heard.push(event.data)</script>
<iframe src="{}" width="600" height="500" onload="this.focus()"></iframe>"""


@pytest.fixture
def folder(site, tmp_path):
    shutil.copytree(site, tmp_path / "game")
    return tmp_path


def address(site, **query):
    return f"{(site / 'index.html').as_uri()}?{urlencode(query)}"


def test_rounds_survive_a_reload_with_their_id_result_and_timing(page, site, tmp_path):
    participant = '<img src=x> "Zoë" & ../007'
    visit(page, address(site, opponent="noop", participant=participant, rounds=2, hide=1))
    win_round(page)
    begin_round(page)
    page.reload()
    win_round(page)
    expect(page.locator("#banner")).to_contain_text("last round")
    page.keyboard.press("KeyR")
    run_frames(page, 8)
    expect(page.locator("#banner")).to_contain_text("last round")
    assert "noop" not in page.inner_text("body") and not page.locator("img").count()

    replays = download(page, tmp_path / "a.json")
    assert [(r.details["round"], r.details["result"]) for r in replays] == [
        (1, "knockout"),
        (2, "abandoned"),
        (2, "knockout"),
    ]
    for replay in replays:
        timing, frames = replay.details["timing"], len(replay.players[0].actions)
        assert (replay.details["participant"], replay.details["opponent"]) == (participant, "noop")
        assert len(timing["frame_ms"]) == frames
        assert timing["seconds"] == pytest.approx(frames / 60, abs=0.1)

    page.goto(address(site, participant="the next one", rounds=2))
    expect(page.locator("#new")).to_be_visible()
    expect(page.locator("#download")).to_be_disabled()


@pytest.mark.parametrize(
    "query",
    [
        {"opponent": "<b>nobody</b>"},
        {"rounds": "0"},
        {"rounds": "2.5"},
        {"difficulty": "constructor"},
        {"origin": "*"},
        {"participant": "x" * 200},
    ],
    ids=lambda query: next(iter(query)),
)
def test_a_mistake_in_the_address_stops_the_page(page, site, query):
    page.goto(address(site, **query))
    expect(page.locator("#banner")).to_contain_text(next(iter(query)))
    expect(page.locator("#new")).to_be_hidden()


def test_a_browser_without_storage_still_records(page, site, tmp_path):
    page.add_init_script("Object.defineProperty(window, 'localStorage', {get() { throw 1; }})")
    visit(page, address(site, opponent="noop"))
    win_round(page)
    expect(page.locator("#notice")).to_contain_text("Download the rounds")
    assert len(download(page, tmp_path / "a.json")) == 1


@pytest.mark.parametrize("parent", ["same origin", "named", "stranger", "file"])
def test_who_hears_of_a_round(page, folder, parent):
    with hosting(folder) as ours, hosting(folder) as theirs:
        game_at, parent_at = {"file": [folder.as_uri()] * 2, "same origin": [ours] * 2}.get(
            parent, [ours, theirs]
        )
        query = "opponent=noop&rounds=1" + f"&origin={theirs}" * (parent == "named")
        (folder / "parent.html").write_text(PARENT.format(f"{game_at}/game/index.html?{query}"))
        visit(page, f"{parent_at}/parent.html")
        game = page.frames[1]
        win_round(page, game)
        expect(game.locator("#banner")).to_contain_text("last round")
        game.evaluate("parent.postMessage({type: 'marker'}, '*')")  # messages keep their order
        while {"type": "marker"} not in (heard := page.evaluate("heard")):
            pass

    kinds = [] if parent == "stranger" else ["footsies-round", "footsies-done"]
    assert [message["type"] for message in heard] == [*kinds, "marker"]
    if kinds:
        (folder / "a.json").write_text(json.dumps(heard[0]["replay"]))
        assert not fj.view.Replay.load(folder / "a.json").frames.state.p2.alive[-1]


def test_the_example_with_the_real_jspsych(page, footsies, tmp_path):
    ignore = shutil.ignore_patterns("node_modules", "game")
    study = shutil.copytree(ROOT / "examples/jspsych", tmp_path / "study", ignore=ignore)
    subprocess.run([need(shutil.which("npm"), "npm"), "install", "--no-audit"], cwd=study, check=True)
    footsies("play", "noop", "--export", study / "game")
    with hosting(study) as origin:
        visit(page, f"{origin}/?participant=p7")
        page.clock.run_for(10)
        for _ in range(3):
            win_round(page, page.frame_locator("iframe"))
        page.clock.resume()
        with page.expect_download() as pending:
            page.get_by_role("button", name="Somewhat").click()
        pending.value.save_as(tmp_path / "p7.json")

    _, answer = json.loads((tmp_path / "p7.json").read_text("utf-8"))
    assert (answer["participant"], answer["response"]) == ("p7", 2)
    replays = fj.view.Replay.load_all(tmp_path / "p7.json")
    assert [replay.details["participant"] for replay in replays] == ["p7"] * 3
    assert not any(replay.frames.state.p2.alive[-1] for replay in replays)
