"""The notebooks and the manual's snippets run, and the installed wheel does what the README says.

Pages that train use the same sizes wherever they can, so that they share compiled programs.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path

import jax
import pytest
from helpers import ROOT, python, tiny

import footsies_jax as fj
from footsies_jax import cli

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
SELDOM_COLLECT = "import gc; gc.set_threshold(100_000)"  # as the `footsies` command does


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def run(command):
    """Types one of the manual's commands, but trains and plays for less long."""
    command = command.replace("--preset quick", "--preset quick --total-timesteps 2e4")
    program, *words = shlex.split(command.replace("--games 100", "--games 4 --max-t 100"))
    module = ["-m", "footsies_jax"] if program.endswith("footsies") else []
    done = subprocess.run(
        [sys.executable, *module, *words],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def not_source(folder, names):
    unneeded = ["build", "results", "runs"] if Path(folder) == ROOT else []
    return {*unneeded, *shutil.ignore_patterns(".*", "__pycache__")(folder, names)}


def files(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    """Child processes start in an empty folder, and compile quickly into one cache."""
    monkeypatch.chdir(tmp_path)
    flags = os.environ.get("XLA_FLAGS", "")
    monkeypatch.setenv("XLA_FLAGS", f"{flags} --xla_backend_optimization_level=0")
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", f"{os.environ['XDG_CACHE_HOME']}/manual")
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_changelog_and_the_citation_have_this_version(footsies):
    assert footsies("--version").out.split()[-1] == fj.__version__
    assert f"\n## {fj.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
    assert f"\nversion: {fj.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_every_stored_chart_is_a_picture(path):
    cells = json.loads(path.read_text("utf-8"))["cells"]
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    charts = [data for data in outputs if "<Figure" in "".join(data.get("text/plain", ""))]
    assert charts and all("image/png" in data for data in charts)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_snippets(page, newcomer):
    python("\n".join([SELDOM_COLLECT, *blocks(page)]))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, newcomer, monkeypatch):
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
    nbclient.execute(notebook, extra_arguments=[f"--IPKernelApp.code_to_run={SELDOM_COLLECT}"])
    assert pictures() == kept > 0


@pytest.mark.slow
def test_the_installed_wheel_has_every_file_and_trains_and_solves(newcomer, monkeypatch):
    source, installed = Path("source").absolute(), Path("installed").absolute()
    shutil.copytree(ROOT, source, ignore=not_source)
    run("python -m pip install --no-deps --no-compile --target installed ./source")
    shutil.move(source / "baselines", source / "footsies_jax")
    assert files(installed / "footsies_jax") == files(source / "footsies_jax")
    assert {path.name for path in installed.iterdir()} == {
        "bin",
        "footsies_jax",
        f"footsies_jax-{fj.__version__}.dist-info",
    }

    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(installed))  # which comes before an editable install
    main_job = blocks("README.md", "sh")[0].split("&&")[-1]
    run(main_job.replace(".venv/bin/footsies", "python installed/bin/footsies"))
    assert list(installed.glob("footsies_jax/baselines/__pycache__/ppo.*"))  # it was this copy
    assert isinstance(fj.agents.load("runs/ppo"), fj.agents.NetworkPolicy)

    run("python installed/bin/footsies exact runs/ppo --no-handicap --out exact")
    assert list(installed.glob("footsies_jax/benchmark/solver/__pycache__/values.*"))
    assert Path("exact/best-response.npz").exists() and Path("exact/explain.html").exists()
    # Two updates leave a policy close to `random`, which loses nearly every game.
    assert 8 < json.loads(Path("exact/exact.json").read_text())["exploitability"] < 10


@pytest.mark.slow
def test_the_page_on_your_own_agent(newcomer):
    page = "docs/your-own-agent.md"
    module, member, _, rules = blocks(page, "py")
    copy, *commands = "".join(blocks(page, "sh")).splitlines()
    run(copy)
    script = Path("mine.py").read_text()
    script = script.replace("@dataclasses.dataclass", f"{module}\n\n@dataclasses.dataclass")
    Path("mine.py").write_text(script.replace("\nPRESETS = ", f"{member}\n\nPRESETS = "))
    Path("rules.py").write_text(rules)
    for command in commands:
        run(command)
    assert Path("site/index.html").exists()


@pytest.mark.slow
def test_adding_an_algorithm(newcomer):
    page = "docs/architecture.md"
    Path("decay.py").write_text(blocks(page, "py")[0])
    run(*blocks(page, "sh"))
    assert json.loads(Path("runs/decay/config.json").read_text())["settings"]["decay"] == 1e-3


@pytest.mark.slow
def test_the_manuals_equinox_network_learns_its_auxiliary_head(monkeypatch):
    page, script = "docs/your-own-agent.md", (ROOT / "baselines/ppo.py").read_text()
    script = script.replace("\nPRESETS = ", f"{blocks(page, 'py')[2]}\n\nPRESETS = ")
    for change in blocks(page, "diff"):
        script = script.replace(*(line[1:] for line in change.splitlines()))
    monkeypatch.setitem(sys.modules, "mine", mine := types.ModuleType("mine"))
    exec(script, vars(mine))

    @jax.jit
    def gradient(key):
        config, ones = tiny(mine), jax.numpy.ones(2)
        batch = mine.Batch(jax.numpy.ones((2, 85)), ones.astype(int), -ones, ones, ones, ones)
        params = mine.init(config, key).learner.params
        return jax.grad(mine.loss, has_aux=True)(params, batch, config, 0)[0]

    assert gradient(jax.random.key(0)).layers[-1].bias[7] != 0


def test_adding_a_command(footsies, monkeypatch):
    module = types.ModuleType("footsies_jax.cli.moves")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(cli.COMMANDS, "moves", "")
    exec(blocks("docs/architecture.md", "py")[1], vars(module))
    printed = footsies("moves", "--specials").out
    assert re.findall(r"^[NB]_\w+", printed, re.MULTILINE) == ["N_SPECIAL", "B_SPECIAL"]
