"""The manual as a site: its reference, its search and its notebooks."""

import inspect
import re
import subprocess
import sys

import pytest
from browser import expect, hosting
from helpers import ROOT

import footsies_jax as fj

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("manual")]

ENTRIES = """entries => Object.fromEntries(entries.map(entry => [
    entry.querySelector(".doc-heading").id.split(".").at(-1),
    [".doc-signature", ".doc-contents > p > a[href*='.html']"].map(
        part => entry.querySelector(`:scope > ${part}`)?.textContent),
]))"""


@pytest.fixture(scope="module")
def manual():
    pytest.importorskip("zensical")
    command = [sys.executable, "docs/site/build.py", "build", "--strict", "--clean"]
    subprocess.run(command, cwd=ROOT, check=True)
    with hosting(ROOT / "build/manual") as origin:
        yield origin


def test_each_entry_has_its_call_and_its_guide(page, manual):
    page.goto(f"{manual}/reference.html")
    top = ".doc-object:is(.doc-class, .doc-function):not(.doc-class *)"
    entries = page.eval_on_selector_all(top, ENTRIES)
    assert [name for name, (_, guide) in entries.items() if not guide] == []
    uncalled = {name for name, (call, _) in entries.items() if not call}
    assert uncalled <= {
        "Action",
        "Move",
        "Outcome",
        "FootsiesError",
        "Policy",
        "Score",
        "Comparison",
        "Exact",
        "Explanation",
    }

    for name, value in (
        ("Versus", fj.wrappers.Versus),
        ("Settings", fj.training.Settings),
        ("make", fj.EnvConfig),
    ):
        assert re.findall(r"(\w+):", entries[name][0]) == list(inspect.signature(value).parameters)
    assert "games: int = 2000" in entries["explain"][0]
    calls = " ".join(page.locator(".doc-signature").all_inner_texts())
    assert not re.findall(r"field\(|: [^=,]+ = [A-Z_]{3,}[,)\n]| at 0x", calls)


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("--resume", "training.html"),
        ("--preset gpu", "(training|install).html"),
        ("installation", "install.html"),
        ("GPU", "install.html"),
    ],
)
def test_search(page, manual, query, found):
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto(f"{manual}/game.html")
    page.locator(".md-search__button").click()
    page.get_by_role("combobox").fill(query)
    results = page.locator("ol a:visible")
    expect(results.first).to_be_visible()
    assert any(re.search(found, link.get_attribute("href")) for link in results.all()[:3])


def test_a_notebooks_page_keeps_its_outputs(page, manual):
    page.goto(f"{manual}/notebooks/3-analysis.ipynb.html")
    expect(page.locator("article")).to_contain_text("each seed")
    expect(page.frame_locator("article iframe").locator("#findings li")).to_have_count(3)
