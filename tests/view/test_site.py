"""The exported page in Chromium, played with real keys and fingers."""

import re

import jax
import numpy as np
import pytest
from browser import (
    begin_round,
    download,
    expect,
    give_up,
    land_a_special,
    run_frames,
    tab,
    visit,
    win_round,
)
from helpers import network_policy
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax import Action
from footsies_jax.replays.dataset import examples_of
from footsies_jax.view.playing.hosted import HostedRound
from footsies_jax.view.playing.opponents import Opponent

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site")]


@pytest.fixture
def url(site):
    return (site / "index.html").as_uri()


def held(page, tmp_path, seat=0):
    """Abandons the round, for what was held on each of its frames."""
    give_up(page)
    return download(page, tmp_path / "held.json")[-1].players[seat].actions.tolist()


def test_a_match_to_three_wins_replays_in_python_and_fetches_nothing(page, site, url, tmp_path):
    assert sum(path.stat().st_size for path in site.iterdir()) < 3e6
    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    visit(page, url)
    page.get_by_role("button", name="noop").click()
    for _ in range(3):
        win_round(page)
    expect(page.locator("#banner")).to_contain_text("You win the match")
    expect(page.locator("#score")).to_have_text("3 : 0")
    begin_round(page)
    expect(page.locator("#score")).to_have_text("0 : 0")

    replays = download(page, tmp_path / "a.json")
    assert [replay.details["winner"] for replay in replays] == [0, 0, 0]
    for replay in replays:
        frames = len(replay.players[0].actions)
        assert replay.frames.state.p2.alive.tolist() == [True] * frames + [False]
    assert [address for address in fetched if not address.startswith("data:")] == [url]


@pytest.mark.parametrize(("difficulty", "lapse"), [("hard", 0), ("easy", 0.75)])
def test_the_champion_plays_as_in_python(page, url, tmp_path, difficulty, lapse):
    page.add_init_script("crypto.getRandomValues = (words) => words.fill(7)")
    visit(page, f"{url}?difficulty={difficulty}")
    begin_round(page)
    page.keyboard.down("KeyD")
    run_frames(page, 200)
    give_up(page)
    (replay,) = download(page, tmp_path / "a.json")
    assert replay.frames.state.p1.alive[-1] == (replay.details["winner"] != 1)
    assert len(replay.frames.frame) == len(replay.players[0].actions) + 1

    champion, (obs, actions) = fj.agents.load("champion"), examples_of(replay, 1)
    trained = jax.nn.softmax(jax.lax.scan(champion.logits, champion.init(), obs)[1])
    want = (1 - lapse) * trained + lapse * np.eye(6)[[0, *actions[:-1]]]
    assert_allclose(replay.players[1].probabilities, want, atol=6e-4)  # stored in thousandths

    hosted = HostedRound(Opponent("champion", replay.config, champion), 0, 7, difficulty)
    for action in replay.players[0].actions:
        hosted.frame([action, 0])
    assert_array_equal(hosted.replay().players[1].actions, actions)  # from the same seed


def test_nobody_moves_in_the_countdown_and_the_loser_comes_to_rest(page, url):
    def picture(frames):
        run_frames(page, frames)
        return page.evaluate("document.querySelector('canvas').toDataURL()")

    visit(page, f"{url}?opponent=noop")
    page.click("#new")
    page.keyboard.down("KeyD")
    page.keyboard.down("Space")
    start = picture(4)
    for count in "321":
        expect(page.locator("#banner strong")).to_have_text(count)
        assert picture(0) == start
        run_frames(page, 36)
    run_frames(page, 72)
    page.keyboard.up("Space")
    blow, falling, lying, later = map(picture, (8, 20, 100, 20))
    assert blow != falling != lying == later


def test_two_people_share_a_keyboard(page, url, tmp_path):
    visit(page, f"{url}?opponent=human")
    expect(page.locator("#new")).to_be_visible()
    for key in ("KeyA", "ArrowLeft", "NumpadEnter"):
        page.keyboard.down(key)
    begin_round(page)
    page.evaluate("addEventListener('keydown', (e) => (window.prevented ??= e.defaultPrevented))")
    page.keyboard.press("ArrowDown")
    give_up(page)
    assert page.evaluate("prevented")
    left, right = download(page, tmp_path / "a.json")[0].players
    assert set(left.actions) == {Action.BACK}
    assert set(right.actions) == {Action.FORWARD + Action.ATTACK}


@pytest.mark.parametrize("layout", ["new Map([['KeyA', 'q'], ['KeyD', 'd']])", "null"])
def test_an_azerty_keyboard(page, url, tmp_path, layout):
    """Whether or not the browser tells the layout, Q is shown, and both Q and A go left."""
    page.add_init_script(f"navigator.keyboard.getLayoutMap = async () => {layout}")
    visit(page, f"{url}?opponent=noop")
    begin_round(page)
    keys = page.context.new_cdp_session(page)
    for code, key in (("KeyA", "q"), ("KeyQ", "a")):
        for kind in ("keyDown", "keyUp"):
            keys.send("Input.dispatchKeyEvent", {"type": kind, "code": code, "key": key})
        run_frames(page, 4)
    expect(page.locator(".keys kbd").first).to_have_text("Q")
    assert held(page, tmp_path).count(Action.BACK) == 2


@pytest.mark.parametrize(("mapping", "action"), [("standard", Action.BACK), ("", Action.NONE)])
def test_only_a_standard_gamepad_holds_a_direction(page, url, tmp_path, mapping, action):
    pad = f"{{mapping: '{mapping}', axes: [-1], buttons: []}}"
    page.add_init_script(f"navigator.getGamepads = () => [{pad}]")
    visit(page, f"{url}?opponent=noop")
    begin_round(page)
    assert set(held(page, tmp_path)) == {action}


@pytest.mark.parametrize(("width", "height"), [(320, 568), (740, 340)])
def test_two_thumbs_win_on_a_phone(browser, url, width, height):
    size = {"width": width, "height": height}
    with tab(browser, viewport=size, has_touch=True, is_mobile=True) as page:
        visit(page, f"{url}?opponent=noop")
        page.tap("#new")
        expect(page.locator("#new")).to_be_hidden()
        assert page.evaluate("document.documentElement.scrollWidth") == width
        expect(page.locator(".pad")).to_be_in_viewport(ratio=1)
        boxes = [page.locator(f"[data-control='{n}']").bounding_box() for n in (1, 2)]
        thumbs = [{"x": box["x"] + 20, "y": box["y"] + 20, "id": n} for n, box in enumerate(boxes)]
        screen = page.context.new_cdp_session(page)
        for kind, points, frames in (("touchStart", thumbs, 184), ("touchEnd", [], 12)):
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            expect(page.locator(".pad .lit")).to_have_count(len(points))  # touches arrive late
            run_frames(page, frames)
        expect(page.locator("#score")).to_have_text("1 : 0")


@pytest.mark.parametrize(("width", "height"), [(320, 568), (740, 340)])
def test_two_people_share_a_phone(browser, url, tmp_path, width, height):
    size = {"width": width, "height": height}
    with tab(browser, viewport=size, has_touch=True, is_mobile=True) as page:
        visit(page, f"{url}?opponent=human")
        if width > height:
            expect(page.locator(".menu")).to_be_in_viewport(ratio=1)
            expect(page.locator(".help")).to_be_in_viewport(ratio=1)
        begin_round(page)
        expect(page.locator(".pad")).to_be_in_viewport(ratio=1)
        for name in ("Left", "Player 2 left", "Player 2 attack"):
            page.get_by_role("button", name=name, exact=True).tap()
            run_frames(page, 4)
        give_up(page)
        left, right = download(page, tmp_path / "a.json")[0].players
    assert left.actions[left.actions > 0].tolist() == [Action.BACK]
    assert right.actions[right.actions > 0].tolist() == [Action.FORWARD, Action.ATTACK]


def test_no_single_press_costs_a_round_a_match_or_its_result(page, url, tmp_path):
    banner, score = page.locator("#banner"), page.locator("#score")
    visit(page, f"{url}?opponent=noop")
    win_round(page)
    for name, key in (("bot", "Space"), ("easy", "Enter"), ("noop", "Escape")):
        page.get_by_role("button", name=name).click()
        expect(page.locator("dialog")).to_contain_text("Give up this match")
        page.keyboard.press(key)
        expect(page.locator("dialog")).to_be_hidden()
    begin_round(page)
    for _ in range(2):
        page.keyboard.press("KeyR")
        expect(banner).to_contain_text("again")
        run_frames(page, 128)
        expect(banner).not_to_contain_text("again")
    give_up(page)
    expect(banner).to_contain_text("gave up")
    win_round(page)

    begin_round(page)
    for hold, frames in ((page.keyboard.down, 72), (page.keyboard.up, 24)):
        hold("KeyD")
        hold("Space")
        run_frames(page, frames)
    give_up(page)
    run_frames(page, 60)
    expect(banner).to_contain_text("Victory")
    expect(score).to_have_text("3 : 0")
    results = [replay.details["result"] for replay in download(page, tmp_path / "a.json")]
    assert results == ["knockout", "abandoned", "knockout", "knockout"]

    win_round(page)
    page.get_by_role("button", name="bot").click()
    page.get_by_role("button", name="Give up").click()
    expect(page.get_by_role("button", name="bot", pressed=True)).to_be_visible()


def test_in_a_fight_the_keys_attack_whatever_has_the_focus(page, url, tmp_path):
    visit(page, f"{url}?opponent=noop")
    begin_round(page)
    for key in ("Space", "Enter"):
        page.keyboard.press("Tab")
        assert page.evaluate("document.activeElement === document.body && document.hasFocus()")
        page.focus("#boxes")
        page.keyboard.press(key)
        run_frames(page, 8)
    page.get_by_text("bot", exact=True).click(force=True)
    expect(page.locator("#boxes")).not_to_be_checked()
    expect(page.locator("#opponents [aria-pressed=true]")).to_have_text("noop")
    assert held(page, tmp_path).count(Action.ATTACK) == 2


def test_a_reload_keeps_the_match(page, url):
    visit(page, url)
    for name in ("noop", "easy"):
        page.get_by_role("button", name=name).click()
    win_round(page)
    begin_round(page)
    page.reload()
    expect(page.locator("#banner")).to_contain_text("goes on. The unfinished round does not count")
    expect(page.locator(".menu [aria-pressed=true]")).to_have_text(["noop", "easy"])
    for _ in range(2):
        win_round(page)
    expect(page.locator("#banner")).to_contain_text("You win the match")
    page.reload()
    expect(page.locator("#banner")).to_contain_text("First to three")


@pytest.mark.parametrize("key", ["Space", "ArrowDown"])
def test_keys_scroll_the_title_screen(page, url, key):
    page.set_viewport_size({"width": 640, "height": 400})
    page.goto(url)
    expect(page.locator("#new")).to_be_visible()
    page.keyboard.press(key)
    page.wait_for_function("scrollY > 0")


def test_stray_thumbs_on_a_sideways_phone(browser, url):
    def touch(kind, *points):
        points = [{"x": x, "y": y, "id": n} for n, (x, y) in enumerate(points)]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    def middle(selector):
        box = page.locator(selector).bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    size = {"width": 740, "height": 340}
    with tab(browser, viewport=size, has_touch=True, is_mobile=True) as page:
        screen = page.context.new_cdp_session(page)
        visit(page, f"{url}?opponent=noop")
        begin_round(page)
        arrow, top = middle("[data-control='0']"), page.evaluate("scrollY")
        for kind, y in (("touchStart", 250), ("touchMove", 200), ("touchMove", 100)):
            touch(kind, (60, y))  # just above the arrows
        touch("touchEnd")
        land_a_special(page)
        assert page.evaluate("scrollY") == top

        touch("touchStart", arrow)
        touch("touchStart", arrow, middle("#new"))
        touch("touchEnd")
        expect(page.locator("#new")).to_be_hidden()
        expect(page.locator(".pad .lit")).to_have_count(0)
        run_frames(page, 112)
        land_a_special(page)

        win_round(page)
        page.touchscreen.tap(*arrow)
        expect(page.locator("#banner")).to_contain_text("Victory")
        expect(page.locator(".pad")).to_be_in_viewport(ratio=1)
        page.get_by_role("button", name="Menu").tap()
        expect(page.locator(".menu")).to_be_in_viewport(ratio=1)
        expect(page.locator("#banner")).to_contain_text("Victory")


def test_the_mute_silences_the_page_and_is_remembered(page, url):
    page.add_init_script("""
        window.tones = 0;
        OscillatorNode.prototype.start = OscillatorNode.prototype.stop = () => tones++;""")
    visit(page, f"{url}?opponent=noop")
    begin_round(page)
    assert page.evaluate("tones") > 0
    page.keyboard.press("KeyM")
    page.reload()
    win_round(page)
    assert page.evaluate("tones") == 0


def test_the_benchmark_reports_on_every_agent(page, url):
    page.add_init_script("requestAnimationFrame = queueMicrotask.bind(window)")  # no waiting
    page.goto(f"{url}?benchmark")
    expect(page.locator("#banner")).to_contain_text("done")
    timed = re.findall(r"(\w+): median \d", page.inner_text("#benchmark"))
    assert timed == ["champion", "pfsp", "bot", "noop"]


MINE = """
import jax
import footsies_jax as fj

class Dice(fj.agents.Policy):
    def act(self, carry, key, obs):
        return carry, 1 + jax.random.bernoulli(key)

dice = Dice()
mixed = fj.agents.mix([fj.agents.load("noop"), fj.agents.load("block")])

def on_the_host(obs):
    return 3
"""


def test_policies_of_your_own_with_the_person_on_the_right(page, footsies, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    settings = dict(frame_skip=1, action_delay=3, use_special_charge_action=True)
    fj.agents.save(network_policy(**settings), tmp_path / "runs/a&b/policy.safetensors")
    sources = "mine.py:dice", "mine.py:mixed", "runs/a&b/policy.safetensors@greedy"
    footsies("play", *sources, "--seat", 2, "--export", "out")
    visit(page, (tmp_path / "out/index.html").as_uri())
    for name in ("dice", "mixed", "a&b@greedy"):
        page.get_by_role("button", name=name, exact=True).click()
        begin_round(page)
        run_frames(page, 88)
        give_up(page)
    dice, mixed, greedy = (r.players[0] for r in download(page, tmp_path / "a.json"))
    assert set(dice.actions) == {Action.BACK, Action.FORWARD} and dice.probabilities is None
    assert set(mixed.actions) in ({Action.NONE}, {Action.BACK})
    assert mixed.probabilities.max(1).tolist()[:3] == [0.5, 1, 1]
    assert_array_equal(greedy.probabilities, np.eye(9)[greedy.actions])


def test_a_policy_on_the_host_is_refused_and_still_plays_through_the_server(footsies, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    with pytest.raises(SystemExit, match=r"on_the_host .* pure_callback.*leave out --export"):
        footsies("play", "mine.py:on_the_host", "--export", "out")
    assert not (tmp_path / "out").exists()
    opponent = Opponent("mine", fj.GameConfig(), fj.agents.load("mine.py:on_the_host"))
    assert HostedRound(opponent, 0, seed=0).frame([0, 0])["actions"] == [0, Action.ATTACK]


def test_an_export_replaces_only_its_own_page(footsies, tmp_path):
    (tmp_path / "index.html").write_text("the lab's home page")
    with pytest.raises(SystemExit, match="another page"):
        footsies("play", "noop", "--export", ".")
    with pytest.raises(SystemExit, match="takes a folder"):
        footsies("play", "noop", "--export", "index.html")
    assert (tmp_path / "index.html").read_text() == "the lab's home page"
    for name in ("noop", "block"):
        footsies("play", name, "--export", "out")
    assert '"name":"block"' in (tmp_path / "out/index.html").read_text("utf-8")
