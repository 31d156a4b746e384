"""The notebooks and the manual's snippets run, and the wheel holds what they need."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_every_stored_chart_is_a_picture(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    charts = [data for data in outputs if "<Figure" in "".join(data.get("text/plain", ""))]
    assert charts and all("image/png" in data for data in charts)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(snippets, PAGES)), ids=lambda page: page.name)
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    python("\n".join(snippets(page)))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

    def pictures():
        return sum(
            "image/png" in output.get("data", {})
            for cell in notebook.cells
            for output in cell.get("outputs", [])
        )

    notebook = nbformat.read(path, as_version=4)
    kept = pictures()
    monkeypatch.setenv("FOOTSIES_SMALL", "1")
    nbclient.execute(notebook, cwd=tmp_path)
    assert pictures() == kept > 0


@pytest.mark.slow
def test_the_wheel_has_one_top_level_name_and_every_file(tmp_path):
    source = shutil.copytree(
        ROOT,
        tmp_path / "source",
        ignore=shutil.ignore_patterns(".*", "__pycache__", "results", "runs"),
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, source],
        check=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    shutil.move(source / "baselines", source / "footsies_jax")
    assert packed == {
        path.relative_to(source).as_posix() for path in (source / "footsies_jax").rglob("*.*")
    }


@pytest.mark.slow
def test_the_page_on_your_own_agent(tmp_path):
    """Follows the page to the letter, but trains for less long."""
    page = (ROOT / "docs/your-own-agent.md").read_text("utf-8")
    module, member, rules = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    copy, *commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()

    def run(command):
        words = shlex.split(
            command.replace("--preset quick", "--preset quick --total-timesteps 2e5")
        )
        python_words = ["-m", "footsies_jax"] if words[0] == "footsies" else []
        command = [sys.executable, *python_words, *words[1:]]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(copy)
    script = (tmp_path / "mine.py").read_text()
    script = script.replace("@dataclasses.dataclass", f"{module}\n\n@dataclasses.dataclass")
    (tmp_path / "mine.py").write_text(script.replace("\nPRESETS = ", f"{member}\n\nPRESETS = "))
    (tmp_path / "rules.py").write_text(rules)
    assert "class Separate" in "".join(map(run, commands))
    assert (tmp_path / "site/index.html").exists()
