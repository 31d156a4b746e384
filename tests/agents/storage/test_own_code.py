"""A user's networks and policies: named by their code, and trained from copied scripts."""

import runpy
import sys
import textwrap
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import ROOT, TINY_FLAGS, python
from numpy.testing import assert_allclose

import footsies_jax as fj
from footsies_jax._internal import files
from footsies_jax.agents import load, mix, save
from footsies_jax.agents.storage import saving
from footsies_jax.agents.storage.code import folders
from footsies_jax.benchmark.comparison.fairness import Player
from footsies_jax.benchmark.comparison.methods import Seed
from footsies_jax.benchmark.comparison.scores import ScoreFolder
from footsies_jax.benchmark.score import protocol, scoring, standings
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
shapes, rng = jax.eval_shape(agent.initial_params, jax.random.key(0)), np.random.default_rng(0)
agent = agent.replace(params=jax.tree.map(lambda x: rng.random(x.shape, "f") - 0.5, shapes))
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a module into the current folder, and forgets it after the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write_module(name, *parts):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(HEAD + "".join(map(textwrap.dedent, parts)))

    yield write_module
    for name, module in list(sys.modules.items()):
        places = [vars(module).get("__file__") or "", *vars(module).get("__path__", ())]
        if any(str(tmp_path) in str(place) for place in places):
            del sys.modules[name]


def first_logits(policy):
    return np.asarray(jax.jit(policy.logits)(policy.init(), fj.make().reset()[1][0])[1])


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


def choosing(action):
    return f"""
class Chooser(fj.agents.Policy):
    def logits(self, carry, obs):
        return carry, jnp.log(jnp.arange(6) == {action})
"""


@pytest.mark.parametrize(
    ("helper", "code"),
    [
        ("helper.py", "import helper" + choosing("helper.ACTION")),
        ("lab/deep.py", "from lab.deep import ACTION" + choosing("ACTION")),
        ("lab/__init__.py", "from lab import *" + choosing("ACTION")),
        ("helper.py", "def late(): import helper; return helper.ACTION" + choosing("late()")),
        ("helper.py", "def Chooser(obs): from helper import ACTION; return ACTION"),
        (
            "src/helper.py",
            "import importlib, sys; sys.path.insert(0, __file__.replace('agent.py', 'src'))\n"
            "ACTION = importlib.import_module('helper').ACTION" + choosing("ACTION"),
        ),
    ],
    ids=["module", "folder", "package", "late", "while playing", "added path"],
)
def test_each_folder_plays_its_own_helper(write, helper, code):
    for action, folder in enumerate("ab", 1):
        write(f"{folder}/{helper}", f"ACTION = {action}")
        write(f"{folder}/agent.py", code)
    pair = load("a/agent.py:Chooser"), load("b/agent.py:Chooser")
    assert [first_logits(policy).argmax() for policy in pair] == [1, 2]
    if "late" in code or "lab.deep" in code:
        save(mix(pair, [1, 3]), "mixed")
        shares = jax.nn.softmax(first_logits(load("mixed")))
        assert_allclose(shares, [0, 0.25, 0.75, 0, 0, 0], atol=1e-6)


def test_an_edit_to_an_imported_module_changes_the_play_and_the_fingerprint(write):
    write("mine.py", "from helper import ACTION", choosing("ACTION"))
    write("helper.py", "from deeper import ACTION")
    seen = []
    for action in (1, 2, 1):
        write("deeper.py", f"ACTION = {action}")
        assert first_logits(load("mine.py:Chooser")).argmax() == action
        seen.append(saving.fingerprint(load("mine.py:Chooser")))
    assert seen[0] == seen[2] != seen[1]


FROM_A_FILE = """
WEIGHTS = np.load("weights.npy")
def act(obs): return obs @ WEIGHTS
class Traced(fj.agents.Policy):
    def logits(self, carry, obs): return carry, obs @ WEIGHTS
"""


def test_a_score_is_not_reused_once_the_weights_behind_the_code_change(write, monkeypatch):
    def score(policy, env, *, quick, seed, progress):
        scored.append(policy)
        about = {"protocol": protocol.QUICK.name, "seed": seed, "versions": {"game": env.version}}
        about |= {"handicap": 0, "strength": 0, "settings": env.config.to_dict()}
        return files.header("score", protocol.FORMAT) | about

    def is_scored(name, weight):
        np.save("weights.npy", np.full((85, 6), weight, "f"))
        monkeypatch.setattr(folders, "OPENED", [])  # as in another process
        scored.clear()
        player = Player(Seed(name, name, None), load(name))
        ScoreFolder(Path("scores")).scores([player], fj.make(), quick=True, seed=0, progress=False)
        return bool(scored)

    scored = []
    monkeypatch.setattr(scoring, "score", score)
    write("mine.py", FROM_A_FILE)
    assert [is_scored("mine.py:Traced", weight) for weight in (1, 1, 2)] == [True, False, True]
    assert [is_scored("mine.py:act", weight) for weight in (1, 1, 2)] == [True, True, True]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def agent(obs): return 3", "no telling whether"),
        (choosing(3) + "agent = Chooser()", "another policy"),
    ],
)
def test_a_score_does_not_go_on_from_that_of_another_policy(write, code, message):
    """Both have no arrays, and classes of one name."""
    write("idle.py", choosing(0))
    write("kicker.py", code)
    task = {"policy": saving.fingerprint(load("idle.py:Chooser")), "protocol": protocol.FULL.name}
    task |= {"seed": 0, "game": fj.GameConfig().to_dict()}
    standings.save(Path("unfinished"), [], task)
    with pytest.raises(FootsiesError, match=message):
        fj.benchmark.score("kicker.py:agent", checkpoint="unfinished")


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


TRAIN = ["mine.py", "--out=run", "--eval-games=0", "--resume", *TINY_FLAGS]


def train_a_copy(script, run_it):
    """Twice, the second time from its last checkpoint. Then only the run is left."""
    Path("mine.py").write_text(edited(script, f"WIDTH = 8{NETWORK}{HABITS}", OWN_NETWORK))
    run_it()
    policy = Path("run/policy.safetensors")
    whole = policy.read_bytes()
    policy.unlink()
    run_it()
    assert policy.read_bytes() == whole
    Path("mine.py").unlink()


@pytest.mark.slow
@pytest.mark.cpu
def test_a_copy_of_ppo_with_its_own_network_and_memory(footsies):
    """Other processes train it, so this one has only the policy's file."""
    code = f"import runpy, sys; sys.argv = {TRAIN}; runpy.run_path('mine.py', run_name='__main__')"
    train_a_copy("ppo.py", lambda: python(code))
    Path("run").rename("moved")
    assert "wins" in footsies("evaluate", "moved", "bot", "--games=4", "--save-replays=games").out
    save(mix([load("moved"), load("noop")]), "mixed")
    load("mixed")
    footsies("exploit", "moved", "--games=4", "--eval-games=4", *TINY_FLAGS)


@pytest.mark.slow
@pytest.mark.cpu
def test_a_copy_of_pfsp_with_its_own_network_and_memory(footsies, monkeypatch):
    monkeypatch.setattr(sys, "argv", TRAIN)
    train_a_copy("pfsp.py", lambda: runpy.run_path("mine.py", run_name="__main__"))
    assert load("run").init().shape == (85,)


@pytest.mark.usefixtures("footsies")
def test_a_script_that_could_not_be_saved_is_refused_before_it_trains(monkeypatch):
    changed = "WIDTH = 4" + NETWORK.replace("(critic)", "(jax.lax.zeta(critic, 1.0))")
    Path("mine.py").write_text(
        edited("ppo.py", changed, "@property\ndef network(self): return Net()")
    )
    monkeypatch.setattr(sys, "argv", ["mine.py", "--out", "run", *TINY_FLAGS])
    with pytest.raises(SystemExit, match="cannot be saved, because it uses the operation zeta"):
        runpy.run_path("mine.py", run_name="__main__")
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_network_from_a_notebook(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    ending = "fj.agents.save(agent, 'policy')\nnp.save('want', agent.logits((), np.ones(85))[1])"
    cells = list(map(nbformat.v4.new_code_cell, [HEAD, "%time WIDTH = 4", NETWORK, AGENT, ending]))
    nbclient.execute(nbformat.v4.new_notebook(cells=cells), cwd=tmp_path)
    _, logits = load(tmp_path / "policy").logits((), np.ones(85))
    assert_allclose(logits, np.load(tmp_path / "want.npy"), atol=1e-6)
