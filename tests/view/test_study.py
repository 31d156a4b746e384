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
    land_a_special,
    need,
    run_frames,
    show,
    stop_clock,
    visit,
    win_round,
)
from helpers import ROOT

from footsies_jax.view import Replay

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
    participant = "Zoë.李_0-7@lab"
    visit(page, address(site, opponent="noop", participant=f" {participant} ", rounds=2, hide=1))
    win_round(page)
    begin_round(page)
    page.reload()
    win_round(page)
    expect(page.locator("#banner")).to_contain_text("last round")
    page.keyboard.press("KeyR")
    run_frames(page, 8)
    expect(page.locator("#banner")).to_contain_text("last round")
    assert "noop" not in page.inner_text("body")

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

    page.goto(address(site, participant="the-next-one", rounds=2))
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
    **{
        urlencode({"participant": value}): "no valid id"
        for value in ("5f3a9c&STUDY_ID=s1", "<ID>", "*|UNIQID|*", "p 7", "../7", "__ID__", "None")
    },
    "PROLIFIC_PID=p7&STUDY_ID={{%STUDY_ID%}}": "study_id",
    "rounds=2&hitId=h&assignmentId=ASSIGNMENT_ID_NOT_AVAILABLE": "preview",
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
        "c": "Opponent=noop&ROUNDS=3&Participant=c?hide&origin=https://lab.example&fbclid=1",
        "e": "opponent=noop&rounds=3&hide&participant=e&original_referer=x&componentId=1&clock=1",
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


def stored_by(release, page, url):
    """Opens the page in a browser that holds what the release left there."""
    stored = json.loads((ROOT / "tests/stored" / release / "browser-storage.json").read_bytes())
    visit(page, url)
    page.evaluate("(stored) => Object.assign(localStorage, stored)", stored)
    page.reload()


def owners(page, tmp_path):
    return [replay.details["participant"] for replay in download(page, tmp_path / "a.json")]


def delete(page, name):
    page.locator(".stored", has_text=name).get_by_role("button", name="Delete").click()
    page.locator("dialog").get_by_role("button", name="Delete").click()
    expect(page.locator(".stored", has_text=name)).to_have_count(0)


def test_rounds_that_the_first_release_stored_go_only_to_their_own_id(page, site, tmp_path):
    with hosting(site) as origin:
        stored_by("v1", page, origin)
        assert owners(page, tmp_path) == [""]

        page.goto(f"{origin}/?opponent=noop&participant=Zoë&rounds=3")
        win_round(page)
        assert owners(page, tmp_path) == ["Zoë"] * 4
        expect(page.locator("#banner")).to_contain_text("last round")

        page.goto(f"{origin}/?stored")
        delete(page, "No id")
        expect(page.locator(".stored span")).to_have_text(["p8: 1", "Zoë: 4"])


def test_all_that_the_last_release_stored_still_downloads_and_can_be_deleted(page, folder):
    with hosting(folder) as origin:
        stored_by("release-15c1567", page, f"{origin}/game/")
        expect(page.locator("#new")).to_be_visible()
        expect(page.locator("#download")).to_be_disabled()  # two people played with no id
        for query, owner in {
            "participant=p7%20": "p7 ",
            "PROLIFIC_PID=p8&STUDY_ID=s1": "p8",
            "participant=p9": "p9",
        }.items():
            page.goto(f"{origin}/game/?rounds=2&{query}")
            assert owners(page, folder) == [owner]

        page.goto(f"{origin}/game/?stored")
        expect(page.locator(".stored")).to_have_count(7)
        files = []
        for button in page.get_by_role("button", name="Download", exact=True).all():
            with page.expect_download() as pending:
                button.click()
            files.append([r.details["participant"] for r in Replay.load_all(pending.value.path())])
        assert sorted(files) == [[""], [""], ["<ID>"], ["p10"] * 3, ["p7 "], ["p8"], ["p9"]]
        with page.expect_download() as pending:
            page.get_by_role("button", name="Download answers").click()
        assert json.loads(pending.value.path().read_bytes())[1]["response"] == 2
        delete(page, "p10")
        assert "p10" not in page.evaluate("JSON.stringify(localStorage)")


def test_a_study_with_no_id_gives_each_person_one(page, site, tmp_path):
    link, ids = address(site, opponent="noop", rounds=2), []
    stop_clock(page)
    for _ in range(2):  # the first leaves early, and the next opens the link in the same tab
        page.goto(link)
        expect(page.locator("#download")).to_be_disabled()
        win_round(page)
        page.reload()
        ids += owners(page, tmp_path)
        assert page.url == f"{link}&participant={ids[-1]}"
    assert len(ids) == len(set(ids)) == 2


def test_a_frame_with_no_id_stops(page, folder):
    (folder / "parent.html").write_text(PARENT.format("game/index.html?rounds=2"))
    page.goto((folder / "parent.html").as_uri())
    expect(page.frame_locator("iframe").locator("#banner")).to_contain_text("For the researcher")


@pytest.mark.parametrize(
    "link",
    ["PROLIFIC_PID=p7&STUDY_ID={0}&SESSION_ID=x{0}", "workerId=p7&hitId={0}&assignmentId=x{0}"],
)
def test_one_person_in_two_studies(page, site, tmp_path, link):
    stop_clock(page)
    for study in ("s1", "s2"):
        page.goto(f"{address(site, opponent='noop', rounds=1)}&{link.format(study)}")
        win_round(page)
        (replay,) = download(page, tmp_path / "a.json")
        assert [replay.details[key] for key in ("study", "session")] == [study, f"x{study}"]


@pytest.mark.parametrize("hears", [True, False])
def test_a_round_left_open_in_another_tab_is_never_one_too_many(page, folder, hears):
    with hosting(folder) as origin:
        link = f"{origin}/game/?opponent=noop&rounds=1&participant=p7"
        if not hears:
            page.add_init_script("addEventListener('storage', (e) => e.stopImmediatePropagation())")
        visit(page, link)
        begin_round(page)
        other = page.context.new_page()
        other.goto(link)
        win_round(other)
        land_a_special(page)
        expect(page.locator("#banner")).to_contain_text("last round")
        rounds = [(r.details["round"], r.details["result"]) for r in download(page, folder / "a")]
    assert rounds == [(1, "abandoned"), (1, "knockout")]


@pytest.mark.parametrize("began_in_the_frame", [True, False])
def test_naming_an_origin_keeps_the_rounds_and_sends_only_its_own(page, folder, began_in_the_frame):
    with hosting(folder) as ours, hosting(folder) as theirs:
        link = f"{ours}/game/?opponent=noop&rounds=2&participant=p7"
        (folder / "before.html").write_text(PARENT.format(link))
        (folder / "after.html").write_text(PARENT.format(f"{link}&origin={theirs}"))
        stop_clock(page)
        for url in (
            f"{theirs}/before.html" if began_in_the_frame else link,
            f"{theirs}/after.html",
        ):
            page.goto(url)
            win_round(page, page.frames[-1])
        expect(page.frames[1].locator("#download")).to_have_text("Download 2 rounds")
        assert ("download" in page.frames[1].inner_text("#banner")) != began_in_the_frame
        while len(heard := page.evaluate("heard")) < 2:
            pass
    assert len(heard[-1]["replays"]) == 1 + began_in_the_frame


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
    visit(page, address(site, opponent="noop", rounds=1, participant="Zoë_李"))
    win_round(page)
    expect(page.locator("#banner")).to_contain_text("download your rounds")
    expect(page.get_by_text("can keep no more")).to_be_in_viewport(ratio=1)
    expect(page.locator("#download")).to_be_in_viewport(ratio=1)
    with page.expect_download() as pending:
        assert len(download(page, tmp_path / "a.json")) == 1
    assert pending.value.suggested_filename.startswith("footsies-Zoë_李-")
    expect(page.get_by_text("can keep no more")).to_be_hidden()


def test_the_storage_warning_goes_once_there_is_room(page, site):
    visit(page, address(site, opponent="noop", rounds=3, participant="p7"))
    page.evaluate("""() => {
        const store = Storage.prototype.setItem;
        window.isFull = true;
        Storage.prototype.setItem = function (...args) {
            if (isFull) throw new Error("full");
            store.apply(this, args);
        };
    }""")
    win_round(page)
    expect(page.get_by_text("can keep no more")).to_be_visible()
    page.evaluate("isFull = false")
    win_round(page)
    expect(page.get_by_text("can keep no more")).to_be_hidden()
    page.reload()
    expect(page.locator("#download")).to_have_text("Download 2 rounds")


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
        query = "opponent=noop&rounds=1&participant=p7" + named.get(parent, "")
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
        assert not Replay.load(folder / "a.json").frames.state.p2.alive[-1]


def test_the_example_with_the_real_jspsych(page, footsies, tmp_path):
    ignore = shutil.ignore_patterns("node_modules", "game")
    study = shutil.copytree(ROOT / "examples/jspsych", tmp_path / "study", ignore=ignore)
    subprocess.run(
        [need(shutil.which("npm"), "npm"), "install", "--no-audit"], cwd=study, check=True
    )
    footsies("play", "noop", "--export", study / "game")
    with hosting(study) as origin:
        stop_clock(page)
        for query, message in {
            "participantId=p7": "Did you mean participant",
            "participant=<ID>": "no valid id",
            "assignmentId=ASSIGNMENT_ID_NOT_AVAILABLE": "preview",
        }.items():
            page.goto(f"{origin}/?{query}")
            expect(page.frame_locator("iframe").locator("#banner")).to_contain_text(message)
        page.goto(f"{origin}/?fbclid=1")
        expect(page.frame_locator("iframe").locator("#new")).to_be_visible()
        drawn = page.evaluate("participant")
        page.reload()
        assert page.evaluate("participant") == drawn

        for _ in range(3):
            page.goto(f"{origin}/?participant_from=sona?sona=p7&STUDY_ID=s1")
            win_round(page, page.frame_locator("iframe"))
        with page.expect_download() as pending:
            page.get_by_role("button", name="Somewhat").click()
        pending.value.save_as(tmp_path / "p7.json")
        assert pending.value.suggested_filename == "footsies-study-p7.json"

        page.goto(f"{origin}/?PROLIFIC_PID=p7&STUDY_ID=s1")  # there is no second answer
        with page.expect_download() as pending:
            page.get_by_text("Download it again").click()
        assert pending.value.path().read_bytes() == (tmp_path / "p7.json").read_bytes()
        page.goto(f"{origin}/?PROLIFIC_PID=p7&STUDY_ID=s2")
        expect(page.frame_locator("iframe").locator("#new")).to_be_visible()

        page.goto(f"{origin}/game/?stored")
        delete(page, "p7 in study s1")
        assert page.evaluate("localStorage.length") == 0

    _, answer = json.loads((tmp_path / "p7.json").read_text("utf-8"))
    assert (answer["participant"], answer["study"], answer["response"]) == ("p7", "s1", 2)
    replays = Replay.load_all(tmp_path / "p7.json")
    assert [replay.details["participant"] for replay in replays] == ["p7"] * 3
    assert not any(replay.frames.state.p2.alive[-1] for replay in replays)
