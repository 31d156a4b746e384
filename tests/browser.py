"""Chromium for the tests of pages. They visit only their own files and loopback servers."""

import contextlib
import functools
import http.server
import os
import re
import shutil
import threading

import pytest

import footsies_jax as fj

try:
    from playwright import sync_api
except ImportError:
    sync_api = None

# The address bar's own pages cost each new window as much as loading the game does.
UNUSED_FEATURES = "WebUIOmniboxPopup,WebUIOmniboxAimPopup,SpareRendererForSitePerProcess"

# Playwright's own clock needs a call from Python, and gets a repaint, for every picture.
MANUAL_CLOCK = """
    let now = 0;
    const waiting = [];
    performance.now = () => now;
    requestAnimationFrame = (draw) => waiting.push(draw);
    window.showPictures = (count, ms) => {
        while (count--) {
            now += ms;
            waiting.splice(0).forEach((draw) => draw(now));
        }
    };"""


def need(found, what):
    """Without it the test is skipped, except in CI, where a skip would go unseen."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
    return found


def expect(locator):
    return sync_api.expect(locator)


@contextlib.contextmanager
def chromium():
    need(sync_api, "Playwright")
    path = need(shutil.which("chromium") or shutil.which("chromium-browser"), "chromium on PATH")
    sync_api.expect.set_options(timeout=60_000)
    with sync_api.sync_playwright() as playwright:
        launch = functools.partial(playwright.chromium.launch, executable_path=path)
        # Only the last such flag counts, and Playwright's keeps the browser off the network.
        with launch(args=["--disable-quic"]) as first:
            command = first.new_browser_cdp_session().send("SystemInfo.getInfo")["commandLine"]
        disabled = re.search(r"--disable-features=\S+", command)[0]
        with launch(args=["--disable-quic", f"{disabled},{UNUSED_FEATURES}"]) as browser:
            yield browser


@contextlib.contextmanager
def tab(browser, **options):
    """A page with storage of its own, whose scripts must raise no error."""
    with browser.new_context(**options) as context:
        context.set_default_timeout(60_000)
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert not errors, errors


@contextlib.contextmanager
def hosting(folder):
    """A static host, whose origin is yielded."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def stop_clock(page):
    """In pages opened from here on, time passes only in `show`, however busy the machine is."""
    page.context.add_init_script(MANUAL_CLOCK)


def visit(page, url):
    stop_clock(page)
    page.goto(url)


def show(page, pictures, hertz):
    """Time passes in every tab and frame, for so many pictures of a display."""
    for other in page.context.pages:
        for frame in other.frames:
            frame.evaluate(f"showPictures({pictures}, {1000 / hertz})")


def run_frames(page, count):
    """About `count` frames, four for each picture as on a slow display."""
    show(page, -(-count // 4), hertz=14.9)


def begin_round(page, game=None):
    """Up to the countdown's end. `game` is the frame that holds the game, if one does."""
    expect((game or page).locator("#new")).to_be_visible()
    page.keyboard.press("KeyR")
    run_frames(page, 112)


def win_round(page, game=None):
    """Against `noop`: walk up while charging, and let go."""
    begin_round(page, game)
    land_a_special(page)


def land_a_special(page):
    for hold, frames in ((page.keyboard.down, 72), (page.keyboard.up, 76)):
        hold("KeyD")
        hold("Space")
        run_frames(page, frames)


def give_up(page):
    for _ in range(2):
        page.keyboard.press("KeyR")


def download(page, path):
    with page.expect_download() as pending:
        page.click("#download")
    pending.value.save_as(path)
    return fj.view.Replay.load_all(path)
