"""A user's networks and policies: named by their code, or carried by their files."""

import json
import runpy
import shutil
import sys
import textwrap
from pathlib import Path

import jax
import numpy as np
import pytest
import safetensors
import safetensors.numpy
from helpers import ROOT, TINY_FLAGS, finish, python, start
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax.agents import load, mix, save
from footsies_jax.checks import FootsiesError

HEAD = """
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import footsies_jax as fj
"""
NETWORK = """
class Net(nn.Module):
    activation: object = nn.tanh

    @nn.compact
    def __call__(self, obs):
        actor, critic = (self.activation(nn.Dense(WIDTH)(obs)) for _ in range(2))
        return nn.Dense(6)(nn.LayerNorm()(actor)), nn.Dense(1)(critic)
"""
AGENT = """
agent = fj.agents.NetworkPolicy(None, Net(), fj.GameConfig())
agent = agent.replace(params=jax.jit(agent.initial_params)(jax.random.key(0)))
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a module into the current folder, and forgets it after the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write_module(name, *parts):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(HEAD + "".join(map(textwrap.dedent, parts)))

    yield write_module
    for name, module in list(sys.modules.items()):
        places = [vars(module).get("__file__") or "", *vars(module).get("__path__", ())]
        if any(str(tmp_path) in str(place) for place in places):
            del sys.modules[name]


def first_logits(policy):
    return np.asarray(jax.jit(policy.logits)(policy.init(), fj.make().reset()[1][0])[1])


def description(path):
    with safetensors.safe_open(path, "numpy") as file:
        return json.loads(file.metadata()["footsies_jax"])


def test_only_what_a_policy_needs_travels_and_only_runs_when_trusted(write):
    write(
        "lab/sizes.py", "WIDTH = len(open('width.txt').read())\nUNUSED = open('ran', 'w').close()"
    )
    write("lab/nets.py", "from .sizes import WIDTH", NETWORK)
    write("mine.py", "import lab.nets\nclass Net(lab.nets.Net): pass", AGENT)
    Path("width.txt").write_text("12345")
    policy = load("mine.py:agent")
    save(policy, "policy")
    shutil.rmtree("lab")
    for name in ("mine.py", "width.txt", "ran"):
        Path(name).unlink()

    with pytest.raises(FootsiesError, match="--trust-code"):
        load("policy")
    assert_array_equal(first_logits(load("policy", trust_code=True)), first_logits(policy))
    assert not Path("ran").exists()
    assert "agent" not in json.dumps(description("policy")["code"]).replace("agents", "")


def test_an_untrusted_file_runs_and_imports_nothing(write):
    write("mine.py", "WIDTH = 4", NETWORK, AGENT)
    save(load("mine.py:agent"), "policy")
    stored, arrays = description("policy"), safetensors.numpy.load_file("policy")
    own = stored["code"]["own"]
    marked = stored | {"code": {"own": {k: f"open('ran', 'w')\n{v}" for k, v in own.items()}}}
    opener = {"call": {"module": "io", "name": "open"}, "args": ["ran", "w"], "kwargs": {}}
    for changed in (marked, stored | {"policy": opener, "code": {}}):
        safetensors.numpy.save_file(arrays, "policy", {"footsies_jax": json.dumps(changed)})
        with pytest.raises(FootsiesError, match="--trust-code"):
            load("policy")
    assert not Path("ran").exists()


def test_policies_whose_modules_share_a_name_can_be_mixed_and_saved_again(write):
    members = []
    for action in (1, 2):
        write(
            "script.py",
            f"""
            class Mine(fj.agents.Policy):
                def logits(self, carry, obs):
                    return carry, jnp.log(jnp.arange(6) == {action})
            fj.agents.save(Mine(), "policy")
            """,
        )
        runpy.run_path("script.py", run_name="script")
        members.append(load("policy", trust_code=True))
    save(mix(members, [1, 3]), "mixed")
    shares = jax.nn.softmax(first_logits(load("mixed", trust_code=True)))
    assert_allclose(shares, [0, 0.25, 0.75, 0, 0, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("agent = agent.replace(network=Net(lambda x: x))", "<lambda>"),
        ("SCALE[:] = 2", "plays differently"),
    ],
)
def test_what_would_not_come_back_the_same_is_not_saved(write, change, message):
    network = NETWORK.replace("(obs))", "(obs * SCALE))")
    write("mine.py", "WIDTH = 4\nSCALE = np.ones(85)", network, AGENT, f"if True: {change}")
    with pytest.raises(FootsiesError, match=f"cannot be saved.*{message}"):
        save(load("mine.py:agent"), "policy")
    assert not Path("policy").exists()


def test_policies_by_name(write):
    write("neighbour.py", "ACTION = 2")
    write(
        "mine.py",
        """
        from neighbour import ACTION

        class Walker(fj.agents.Policy):
            def logits(self, carry, obs):
                return carry, jnp.log(jnp.arange(6) == ACTION)

        walker = Walker()
        make = lambda: walker
        plain = lambda obs: ACTION
        """,
    )
    for source in ("mine.py:walker", "mine.py:make", "mine:Walker", "mine.py:plain@greedy"):
        assert first_logits(load(source)).argmax() == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mine.py", "mine.py:NAME"),
        ("mine.py:Wid", "Did you mean 'Wide'"),
        ("gone.py:agent", "no Python file"),
        ("gone.for_good:agent", "no module"),
        ("mine.py:number", "must be a Policy"),
        ("mine.py:Wide", "one logit for each of the 6"),
        ("mine.py:Growing", "same shapes as init"),
    ],
)
def test_bad_names(write, footsies, source, message):
    write(
        "mine.py",
        """
        number = 3
        class Wide(fj.agents.Policy):
            def logits(self, carry, obs): return carry, obs
        class Growing(fj.agents.Policy):
            def logits(self, carry, obs): return obs, obs[:6]
        """,
    )
    with pytest.raises(SystemExit, match=message):
        footsies("evaluate", source, "random")


@pytest.mark.parametrize(
    "code",
    [
        "open('missing')",
        "def agent(): open('missing')",
        "def agent(obs): open('missing')",
        "class agent(fj.agents.Policy):\n def logits(self, carry, obs): open('missing')",
    ],
)
def test_the_users_own_errors_keep_their_traceback(write, footsies, code):
    write("mine.py", code)
    with pytest.raises(FileNotFoundError) as caught:
        footsies("evaluate", "mine.py:agent", "random")
    assert Path(caught.traceback[-1].path).name == "mine.py"


def edited(script, before_config, within_config):
    text = (ROOT / "baselines" / script).read_text()
    text = text.replace(
        "@dataclasses.dataclass", f"{HEAD}{before_config}\n@dataclasses.dataclass", 1
    )
    addition = textwrap.indent(textwrap.dedent(within_config), "    ")
    return text.replace("\n\nPRESETS", f"{addition}\n\nPRESETS", 1)


HABITS = """
class Habits(fj.agents.NetworkPolicy):
    def init(self):
        return jnp.zeros(85)

    def perceive(self, carry, obs):
        return 0.9 * carry + 0.1 * obs, jnp.concatenate([obs, carry])
"""
OWN_NETWORK = """
@property
def network(self):
    return Net(lambda x: jnp.sin(x) * self.hidden_size)

@property
def policy_type(self):
    return Habits
"""


@pytest.mark.slow
@pytest.mark.parametrize("script", ["ppo.py", "pfsp.py"])
def test_a_copied_script_with_its_own_network_and_memory(tmp_path, script):
    here, there = tmp_path / "here", tmp_path / "there"
    here.mkdir()
    (here / "mine.py").write_text(edited(script, f"WIDTH = 8{NETWORK}{HABITS}", OWN_NETWORK))
    flags = ["--out", str(here / "run"), "--eval-games", "0", "--resume", *TINY_FLAGS]
    run = f"runpy.run_path({str(here / 'mine.py')!r}, run_name='__main__')"
    train = f"import runpy, sys; sys.argv[1:] = {flags}; {run}"
    python(train)
    whole = (here / "run/policy.safetensors").read_bytes()
    (here / "run/policy.safetensors").unlink()
    python(train)
    assert (here / "run/policy.safetensors").read_bytes() == whole

    shutil.copytree(here / "run", there / "run")
    shutil.rmtree(here)
    assert "--trust-code" in finish(start("evaluate", "run", "bot", cwd=there), code=1)
    if script == "ppo.py":
        saving = "--games=4", "--save-replays=games", "--trust-code"
        assert "wins" in finish(start("evaluate", "run", "bot", *saving, cwd=there))
        finish(start("exploit", "run", "--trust-code", "--games=4", *TINY_FLAGS, cwd=there))


def test_a_script_that_could_not_be_saved_is_refused_before_it_trains(write, monkeypatch):
    changed = "WIDTH = 8\nSCALE = np.ones(85)\nSCALE.fill(2)"
    network = NETWORK.replace("(obs))", "(obs * SCALE))")
    Path("mine.py").write_text(
        edited("ppo.py", changed + network, "@property\ndef network(self): return Net()")
    )
    monkeypatch.setattr("footsies_jax.console.configure_cpu", lambda _: None)
    monkeypatch.setattr(sys, "argv", ["mine.py", "--out", "run"])
    with pytest.raises(SystemExit, match="cannot be saved"):
        runpy.run_path("mine.py", run_name="__main__")
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_network_from_a_notebook(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    draft = NETWORK.replace("LayerNorm", "Missing")
    ending = "fj.agents.save(agent, 'policy')\nnp.save('want', agent.logits((), np.ones(85))[1])"
    cells = [HEAD, "%time WIDTH = 4", draft, NETWORK, AGENT, ending]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=tmp_path)
    _, logits = load(tmp_path / "policy", trust_code=True).logits((), np.ones(85))
    assert_allclose(logits, np.load(tmp_path / "want.npy"), atol=1e-6)
