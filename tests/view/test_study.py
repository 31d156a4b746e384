"""The exported page as a study uses it: its address, its records and its parent frame."""

import json
import shutil
import subprocess
from urllib.parse import urlencode

import pytest
from browser import (
    begin_round,
    download,
    expect,
    give_up,
    hosting,
    need,
    run_frames,
    show,
    stop_clock,
    visit,
    win_round,
)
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


MISTAKES = {
    "opponent": "<b>nobody</b>",
    "rounds": "0",
    "difficulty": "constructor",
    "origin": "*",
    "participant": "x" * 200,
}
DAMAGED = {  # and what the message must name
    **{urlencode({name: value}): name for name, value in MISTAKES.items()},
    "rounds=2.5": "rounds",
    "round=3": "rounds",
    "n_rounds=3": "rounds",
    "rounds=2&hdie": "hide",
    "rounds=2&hidden=1": "hide",
    "rounds=2&hide=flase": "hide",
    "oponent=bot": "opponent",
    "participantId=p7": "participant",
    "rounds=2&participant=": "participant",
    "participant={{%PROLIFIC_PID%}}": "participant",
    "participant_from=sona&other=1": "sona",
    "participant=p7&Participant=p8": "two values",
    "participant=p7%26rounds%3D3": "damaged",
    "PROLIFIC_PID=p7%26rounds%3D3": "damaged",
    "workerId=p7&workerId=p8": "two values",
    "rounds=2&PROLIFIC_ID=p7": "prolific_pid",
    "participant=undefined": "participant",
    "participant=p7;hide": "damaged",
    "participant=p7rounds=3": "damaged",
    "rounds=3&hidePROLIFIC_PID=p7": "mean hide",
    "participant%3Dp7": "damaged",
    "participant=p7&#38;rounds=3": "damaged",
    "origin=https://": "origin",
}


def test_a_link_that_is_wrong_or_may_be_damaged_stops_the_page(page, site):
    for query, named in DAMAGED.items():
        page.goto(address(site) + query)
        expect(page.locator("#banner")).to_contain_text(named)
        expect(page.locator("#new")).to_be_hidden()


def test_a_link_with_one_meaning_is_read(page, site, tmp_path):
    page.add_init_script("delete URL.canParse")  # as before Safari 17
    links = {
        "a": "opponent=noop&rounds=3&hide?PROLIFIC_PID=a&STUDY_ID=1&SESSION_ID=2",
        "b": "opponent=noop&amp;rounds=3&amp;amp;hide&workerId=b&hitId=1&assignmentId=2",
        "c?": "Opponent=noop&ROUNDS=3&Participant=c??hide&origin=https://lab.example&fbclid=1",
        "d": "opponent=noop&rounds=3&hide&participant_from=participantId?participantId=d",
    }
    stop_clock(page)
    for participant, query in links.items():
        page.goto(address(site) + query)
        begin_round(page)
        give_up(page)
        expect(page.locator("#round")).to_have_text("Round 1 of 3")
        (replay,) = download(page, tmp_path / "a.json")
        condition = [replay.details[key] for key in ("participant", "opponent", "name_hidden")]
        assert condition == [participant, "noop", True]


def test_rounds_that_the_first_release_stored_go_only_to_their_own_id(page, site, tmp_path):
    def owners():
        return [replay.details["participant"] for replay in download(page, tmp_path / "a.json")]

    stored = json.loads((ROOT / "tests/stored/v1/browser-storage.json").read_text("utf-8"))
    with hosting(site) as origin:
        visit(page, origin)
        page.evaluate("(stored) => Object.assign(localStorage, stored)", stored)
        page.reload()
        assert owners() == [""]

        for _ in range(2):  # two people, neither with an id
            page.goto(f"{origin}/?opponent=noop&rounds=2&hide")
            for _ in range(2):
                win_round(page)
                page.reload()
            expect(page.locator("#banner")).to_contain_text("last round")
            assert owners() == ["", ""]

        page.goto(f"{origin}/?opponent=noop&participant=Zoë&rounds=3")
        win_round(page)
        assert owners() == ["Zoë"] * 4
        expect(page.locator("#banner")).to_contain_text("last round")

        page.goto(f"{origin}/?stored")
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Delete").first.click()
        expect(page.locator(".stored span")).to_have_text(["Zoë: 4", "p8: 1"])
        with page.expect_download() as pending:
            page.get_by_role("button", name="Download").last.click()
        assert fj.view.Replay.load(pending.value.path()).details["participant"] == "p8"


def test_two_tabs_play_one_study(page, folder):
    query = "opponent=noop&rounds=3&participant=p7"
    (folder / "parent.html").write_text(PARENT.format(f"game/index.html?{query}"))
    with hosting(folder) as origin:
        visit(page, f"{origin}/parent.html")
        other = page.context.new_page()
        other.goto(f"{origin}/game/?{query}")
        win_round(page, page.frames[1])
        win_round(other)
        win_round(page, page.frames[1])
        expect(other.locator("#banner")).to_contain_text("last round")
        while len(heard := page.evaluate("heard")) < 3:
            pass
    assert [replay["details"]["round"] for replay in heard[-1]["replays"]] == [1, 2, 3]
    assert [replay.details["round"] for replay in download(other, folder / "a.json")] == [1, 2, 3]


@pytest.mark.parametrize(("hertz", "late"), [(30, 30), (60, 0), (75, 0)])
def test_late_frames_are_those_that_the_display_missed(page, site, tmp_path, hertz, late):
    visit(page, address(site, opponent="noop"))
    page.click("#new")
    show(page, 109, hertz=60)  # the countdown
    show(page, hertz, hertz)  # and a second
    give_up(page)
    timing = download(page, tmp_path / "a.json")[0].details["timing"]
    assert (len(timing["frame_ms"]), timing["late_frames"]) == (60, late)


def test_a_browser_without_storage_still_records(page, site, tmp_path):
    page.add_init_script("Object.defineProperty(window, 'localStorage', {get() { throw 1; }})")
    page.set_viewport_size({"width": 1280, "height": 560})
    visit(page, address(site, opponent="noop", rounds=1, participant="Zoë/李"))
    win_round(page)
    expect(page.locator("#banner")).to_contain_text("download your rounds")
    expect(page.get_by_text("can keep no more")).to_be_in_viewport(ratio=1)
    expect(page.locator("#download")).to_be_in_viewport(ratio=1)
    with page.expect_download() as pending:
        assert len(download(page, tmp_path / "a.json")) == 1
    assert pending.value.suggested_filename.startswith("footsies-Zoë_李-")


def test_a_study_of_whole_matches_offers_the_download_after_each(page, site):
    page.set_viewport_size({"width": 1280, "height": 560})
    visit(page, address(site, opponent="noop", participant="p7"))
    for _ in range(3):
        win_round(page)
    expect(page.locator("#banner")).to_contain_text("Download your rounds")
    expect(page.locator("#download")).to_be_in_viewport(ratio=1)
    begin_round(page)
    expect(page.locator(".stage #download")).to_have_count(0)


@pytest.mark.parametrize("parent", ["same origin", "named", "stranger", "misnamed", "file"])
def test_who_hears_of_a_round(page, folder, parent):
    with hosting(folder) as ours, hosting(folder) as theirs:
        game_at, parent_at = {"file": [folder.as_uri()] * 2, "same origin": [ours] * 2}.get(
            parent, [ours, theirs]
        )
        named = {"named": f"&origin={theirs}", "misnamed": "&origin=http://127.0.0.1"}
        query = "opponent=noop&rounds=1" + named.get(parent, "")
        (folder / "parent.html").write_text(PARENT.format(f"{game_at}/game/index.html?{query}"))
        visit(page, f"{parent_at}/parent.html")
        game = page.frames[1]
        win_round(page, game)
        expect(game.locator("#banner")).to_contain_text("last round")
        said = game.inner_text("#notice"), game.inner_text("#banner")
        game.evaluate("parent.postMessage({type: 'marker'}, '*')")  # messages keep their order
        while {"type": "marker"} not in (heard := page.evaluate("heard")):
            pass

    kinds = [] if parent in ("stranger", "misnamed") else ["footsies-round", "footsies-done"]
    assert ["download" in text.lower() for text in said] == [not kinds] * 2
    assert [message["type"] for message in heard] == [*kinds, "marker"]
    if kinds:
        (folder / "a.json").write_text(json.dumps(heard[0]["replay"]))
        assert not fj.view.Replay.load(folder / "a.json").frames.state.p2.alive[-1]


def test_the_example_with_the_real_jspsych(page, footsies, tmp_path):
    ignore = shutil.ignore_patterns("node_modules", "game")
    study = shutil.copytree(ROOT / "examples/jspsych", tmp_path / "study", ignore=ignore)
    subprocess.run(
        [need(shutil.which("npm"), "npm"), "install", "--no-audit"], cwd=study, check=True
    )
    footsies("play", "noop", "--export", study / "game")
    with hosting(study) as origin:
        visit(page, f"{origin}/?STUDY_ID=1")
        expect(page.locator("body")).to_contain_text("no participant")
        page.goto(origin)
        drawn = page.evaluate("participant")
        page.reload()
        assert page.evaluate("participant") == drawn

        for _ in range(3):
            page.goto(f"{origin}/?participant_from=sona?sona=p7")
            win_round(page, page.frame_locator("iframe"))
        with page.expect_download() as pending:
            page.get_by_role("button", name="Somewhat").click()
        pending.value.save_as(tmp_path / "p7.json")
        assert pending.value.suggested_filename == "footsies-study-p7.json"

        page.goto(f"{origin}/?PROLIFIC_PID=p7")  # there is no second answer
        with page.expect_download() as pending:
            page.get_by_text("Download it again").click()
        assert pending.value.path().read_bytes() == (tmp_path / "p7.json").read_bytes()

    _, answer = json.loads((tmp_path / "p7.json").read_text("utf-8"))
    assert (answer["participant"], answer["response"]) == ("p7", 2)
    replays = fj.view.Replay.load_all(tmp_path / "p7.json")
    assert [replay.details["participant"] for replay in replays] == ["p7"] * 3
    assert not any(replay.frames.state.p2.alive[-1] for replay in replays)
