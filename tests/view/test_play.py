"""`footsies play` with real clients: a WebSocket library, and Chromium."""

import asyncio
import concurrent.futures
import contextlib
import re
import signal
import socket

import aiohttp
import jax
import pytest
from browser import download, expect, give_up, run_frames, visit
from helpers import finish, start

import footsies_jax as fj
from footsies_jax.evaluation.behaviour.names import PLAIN_NAMES
from footsies_jax.replays.demonstrations import read_rounds

pytestmark = pytest.mark.xdist_group("play")


@contextlib.contextmanager
def serving(folder, *args):
    """Asks for a port that is busy, so every test also shows that this is survived."""
    with socket.create_server(("127.0.0.1", 0)) as busy:
        process = start("play", *args, "--no-browser", "--port", busy.getsockname()[1], cwd=folder)
        try:
            yield next(
                found[0] for line in process.stdout if (found := re.search(r"http://\S+", line))
            )
            assert process.poll() is None
            process.send_signal(signal.SIGINT)
            finish(process)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """Of a server that saves every round. Each tab has a game of its own, so tests can share it."""
    folder = tmp_path_factory.mktemp("server")
    (folder / "mine.py").write_text("def retreat(obs): return 1")
    with serving(folder, "noop", "mine.py:retreat", "--save-all") as url:
        yield url


@pytest.mark.slow
def test_the_server_refuses_strangers_and_survives_bad_clients(url):
    async def misbehave():
        async with aiohttp.ClientSession() as client:
            assert (await client.get(url)).status == 200
            assert (await client.get(url, headers={"Host": "elsewhere.example"})).status == 403
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await client.ws_connect(url + "game", origin="http://elsewhere.example")

            line = await client.ws_connect(url + "game")
            for text in [
                "{",
                "[]",
                "[" * 1000,
                '{"type": "save"}',
                '{"type": "frame", "actions": [9, 0]}',
            ]:
                await line.send_str(text)
                assert "error" in await line.receive_json()
            await line.send_str("x" * 5000)
            assert (await line.receive()).data == aiohttp.WSCloseCode.MESSAGE_TOO_BIG

            for _ in range(2):  # the first tab is closed mid-round
                async with client.ws_connect(url + "game") as line:
                    await line.send_json({"type": "frame", "actions": [3, 0]})
                    view = (await line.receive_json())["view"]
                    assert (view["frame"], view["charge"]) == (1, [1, None])
                    await line.send_json({"type": "frame", "actions": [3, 0]})

    assert url.startswith("http://127.0.0.1:")
    with concurrent.futures.ThreadPoolExecutor() as pool:  # Playwright may have this thread's loop
        pool.submit(asyncio.run, misbehave()).result()


def until_charged(page, meter=0):
    page.wait_for_function("n => document.querySelectorAll('meter')[n]?.value === 60", arg=meter)


def land_a_knockout(page, seat, keys):
    expect(page.locator("#banner")).to_contain_text("Press R")
    for key in keys:
        page.keyboard.down(key)
    page.keyboard.press("KeyB")
    page.keyboard.press("KeyR")
    until_charged(page, seat)
    for key in keys:
        page.keyboard.up(key)
    expect(page.locator("#score")).to_have_text(["1 : 0", "0 : 1"][seat])


@pytest.mark.slow
def test_key_presses_land_a_knockout_on_an_agent_and_on_a_person(page, tmp_path):
    fights = {"noop": (0, ("KeyD", "Space")), "human": (1, ("ArrowLeft", "Enter"))}
    with serving(tmp_path, *fights) as url:
        for opponent, (seat, keys) in fights.items():
            page.goto(f"{url}?opponent={opponent}")
            land_a_knockout(page, seat, keys)
            page.click("#save")
            expect(page.locator("#notice")).to_contain_text("Saved")
            page.locator("#news").click(click_count=3)
            assert ".json" in page.evaluate("String(getSelection())")
            download(page, tmp_path / "a.json")
            page.click("#new")
            expect(page.locator("#news")).to_have_text("")
    expect(page.locator("#banner")).to_contain_text("Disconnected")
    expect(page.locator(".menu button:enabled")).to_have_count(0)
    page.keyboard.press("KeyR")
    expect(page.locator("#banner")).to_contain_text("Disconnected")

    saved = sorted((tmp_path / "replays").iterdir())
    assert len(read_rounds([*saved, tmp_path / "a.json"], None)) == len(saved) == 2
    for path, (seat, _) in zip(saved, fights.values(), strict=True):
        assert not fj.view.Replay.load(path).frames.state.fighters[1 - seat].alive[-1]


@pytest.mark.slow
def test_the_menu_chooses_an_opponent_while_the_first_is_still_loading(page, url, tmp_path):
    page.add_init_script("""
        new MutationObserver((_, observer) => {
            const button = document.querySelectorAll("#opponents button")[1];
            if (button) observer.disconnect();
            button?.click();
        }).observe(document, {childList: true, subtree: true});""")
    page.goto(url)
    expect(page.get_by_role("button", name="mine.py:retreat", pressed=True)).to_be_visible()
    expect(page.locator("#banner")).to_contain_text("Press R")
    page.keyboard.press("KeyR")
    page.keyboard.down("Space")
    until_charged(page)
    give_up(page)
    (replay,) = download(page, tmp_path / "a.json")
    assert replay.details["result"] == "abandoned"
    assert set(replay.players[1].actions) == {fj.Action.BACK}


@pytest.mark.slow
def test_a_scripted_gamepad_lands_a_knockout(page, url):
    page.add_init_script("""
        const buttons = Array.from({length: 16}, (_, i) => ({pressed: i === 0 || i === 9}));
        window.pad = {mapping: "standard", axes: [1], buttons};
        navigator.getGamepads = () => [null, pad];""")
    page.goto(url)
    until_charged(page)
    page.evaluate("pad.axes = [0]; pad.buttons = []")
    expect(page.locator("#score")).to_have_text("1 : 0")
    expect(page.locator("#notice")).to_contain_text("Saved")


@pytest.mark.slow
def test_the_replay_page(page, env, tmp_path):
    names = ("<i>bot</i>", "random")
    replay = fj.view.record(
        env, fj.agents.load("bot"), fj.agents.load("random"), jax.random.key(0), names
    )
    (tmp_path / "a.html").write_text(fj.view.to_html(replay), "utf-8")
    visit(page, (tmp_path / "a.html").as_uri())
    last = len(replay.frames.frame) - 1
    expect(page.locator("#counter")).to_have_text(f"0 / {last}")
    run_frames(page, last)
    expect(page.locator("#counter")).to_have_text(f"{last} / {last}")
    winner = names[int(replay.frames.state.p2.alive[-1])]
    expect(page.locator("#result")).to_contain_text(winner)
    page.fill("#scrub", str(last - 10))
    page.click("#back")
    page.keyboard.press("ArrowRight")
    page.click("#forward")
    expect(page.locator("#counter")).to_have_text(f"{last - 9} / {last}")
    move = fj.Move(replay.frames.state.p1.move[last - 9])
    expect(page.locator(".move").first).to_have_text(PLAIN_NAMES[move])
    expect(page.locator("h2").first).to_have_text("<i>bot</i>")
    expect(page.locator(".odds").last).to_contain_text("17%")
    expect(page.locator(".seats .hint").last).to_contain_text("8 frames later")
    expect(page.locator(".key")).to_contain_text("Only a special knocks out")
    expect(page.locator("#result")).to_be_empty()

    # Chromium draws the track itself, and would show the colour that Firefox needs as a second one.
    expect(page.locator("meter").first).to_have_css("background-color", "rgba(0, 0, 0, 0)")

    page.fill("#scrub", "0")
    for control in ("#forward", "#boxes", "#speed", "#toggle"):
        page.focus(control)
        for label in ("Pause", "Play"):
            page.keyboard.press("Space")
            expect(page.locator("#toggle")).to_have_text(label)
    expect(page.locator("#boxes")).not_to_be_checked()
