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
from helpers import ROOT, TINY_FLAGS, python
from numpy.testing import assert_allclose, assert_array_equal

import footsies_jax as fj
from footsies_jax.agents import load, mix, save
from footsies_jax.agents.storage import registry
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
SCALED = """
WIDTH = 4
TABLE = np.ones((85, 300), "f")  # too large to be stored by its value
class Scale: by = 1
scale = Scale()
""" + NETWORK.replace("(obs))", "(obs @ TABLE * scale.by))")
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
        ("vars(scale).update(by=2)", "plays differently"),
        ("TABLE.fill(2)", "plays differently"),
    ],
)
def test_what_would_not_come_back_the_same_is_not_saved(write, change, message):
    write("mine.py", SCALED, AGENT, f"if True: {change}")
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
        shares = jax.nn.softmax(first_logits(load("mixed", trust_code=True)))
        assert_allclose(shares, [0, 0.25, 0.75, 0, 0, 0], atol=1e-6)


def test_an_edit_to_an_imported_module_changes_the_play_and_the_fingerprint(write):
    write("mine.py", "from helper import ACTION", choosing("ACTION"))
    write("helper.py", "from deeper import ACTION")
    seen = []
    for action in (1, 2, 1):
        write("deeper.py", f"ACTION = {action}")
        assert first_logits(load("mine.py:Chooser")).argmax() == action
        seen.append(registry.fingerprint("mine.py:Chooser"))
    assert seen[0] == seen[2] != seen[1]


PRIVATE = "width=4, api_key='sk-SECRET', data=str(pathlib.Path.home() / 'SECRET')"


@pytest.mark.parametrize(
    ("settings", "width", "argument"),
    [
        (f"CONFIG = dict({PRIVATE})", "CONFIG['width']", ""),
        (f"CONFIG = dict(net=dict({PRIVATE}), f=nn.tanh)", "CONFIG['net']['width']", ""),
        ("CONFIG = {'width': 4, 'f': nn.tanh, 'SECRET': 1234}", "CONFIG.get('width')", ""),
        (f"CONFIG = argparse.Namespace({PRIVATE})", "CONFIG.width", ""),
        ("class CONFIG:\n width = 4\n api_key = 'sk-SECRET'", "CONFIG.width", ""),
        (
            "class Config:\n def __init__(self, key='SECRET'): self.width, self.k = 4, 'SECRET'\n"
            "CONFIG = Config()",
            "CONFIG.width",
            "",
        ),
        ("def config(): return {'width': 4, 'key': 'SECRET'}", "config()['width']", ""),
        ("def get(name): return {'width': 4, 'key': 'SECRET'}[name]", "get('width')", ""),
        ("def width(): return {'width': 4, 'key': 'SECRET'}['width']", "width()", ""),
        ("", "dict(width=4, key='SECRET')['width']", ""),
        (f"CONFIG = flax.core.freeze(dict({PRIVATE}))", "self.given['width']", "given=CONFIG"),
        (
            "@dataclasses.dataclass(frozen=True)\nclass Config:\n width: int\n api_key: str\n"
            f" data: str\nCONFIG = Config({PRIVATE})",
            "self.given.width",
            "given=CONFIG",
        ),
    ],
    ids=[
        "dict",
        "nested",
        "number",
        "namespace",
        "class",
        "init",
        "function",
        "getter",
        "entry",
        "inline",
        "field",
        "dataclass",
    ],
)
def test_settings_that_a_policy_does_not_use_stay_behind(write, settings, width, argument):
    imports = "import argparse, dataclasses, flax, pathlib\n"
    field = "    given: object = flax.struct.field(pytree_node=False, default=None)\n"
    write("mine.py", imports + settings, choosing(width), field + f"agent = Chooser({argument})")
    save(load("mine.py:agent"), "policy")
    assert b"SECRET" not in Path("policy").read_bytes()
    assert first_logits(load("policy", trust_code=True)).argmax() == 4


@pytest.mark.parametrize(
    "action",
    [
        "int(os.environ['ACTION'])",
        "int(sys.argv[-1])",
        "int(pathlib.Path('action.txt').read_text())",
        "3 * (8 * obs[0] < int(os.environ['ACTION']) + 1)",
    ],
)
def test_a_policy_that_would_play_differently_is_not_opened(write, monkeypatch, action):
    def surround(value):
        monkeypatch.setenv("ACTION", value)
        monkeypatch.setattr(sys, "argv", ["mine.py", value])
        Path("action.txt").write_text(value)

    write("mine.py", "import os, pathlib, sys", choosing(action))
    surround("1")
    save(mix([load("mine.py:Chooser"), load("noop")], [0.001, 1]), "policy")
    load("policy", trust_code=True)
    surround("2")
    with pytest.raises(FootsiesError, match="plays differently from where it was saved"):
        load("policy", trust_code=True)


def test_code_that_parses_flags_as_it_is_opened(write, monkeypatch):
    parse = "import argparse\nclass Flags: given = argparse.ArgumentParser().parse_args()"
    write("mine.py", parse, choosing("len(vars(Flags.given))"))
    monkeypatch.setattr(sys, "argv", ["mine.py"])
    save(load("mine.py:Chooser"), "policy")
    for name in [name for name in sys.modules if name.startswith("footsies_code_")]:
        monkeypatch.delitem(sys.modules, name)  # as in another process
    monkeypatch.setattr(sys, "argv", ["footsies", "evaluate"])
    with pytest.raises(FootsiesError, match="parses the command line"):
        load("policy", trust_code=True)


@pytest.mark.slow
def test_a_policy_that_goes_by_the_order_of_a_set_is_not_opened(write):
    write("mine.py", "WORDS = set('abcdef')", choosing("list(WORDS).index('a')"))
    head = "import footsies_jax as fj; print(list(set('abcdef')).index('a'))\n"
    opening = "try: fj.agents.load('policy', trust_code=True)\nexcept ValueError as e: print(e)"
    then = python(
        head + "fj.agents.save(fj.agents.load('mine.py:Chooser'), 'policy')", PYTHONHASHSEED="1"
    )
    now, complaint = python(head + opening, PYTHONHASHSEED="2").splitlines()
    assert int(then) != int(now) and "plays differently" in complaint


def test_stored_outputs_are_in_full_precision_and_allow_for_rounding(write):
    """A CPU ignores the precision, so this policy shows which was asked for."""
    write("mine.py", choosing("(jax.config.jax_default_matmul_precision == 'highest')"))
    with jax.default_matmul_precision("tensorfloat32"):
        save(load("mine.py:Chooser"), "policy")
    assert (safetensors.numpy.load_file("policy")["probes/0/logits"].argmax(1) == 1).all()
    with jax.default_matmul_precision("bfloat16"):
        load("policy", trust_code=True)

    write("mine.py", LAYERS)
    save(load("mine.py:agent"), "policy")
    arrays = safetensors.numpy.load_file("policy")
    arrays["probes/0/logits"] += 1e-4
    metadata = {"footsies_jax": json.dumps(description("policy"))}
    safetensors.numpy.save_file(arrays, "policy", metadata)
    load("policy", trust_code=True)


LAYERS = """
class Layers(fj.agents.Policy):
    weights: dict

    def logits(self, carry, obs):
        return carry, obs @ self.weights[0] @ self.weights[10] + self.weights[2][1, "bias"]

agent = Layers({0: np.eye(85, 3, dtype="f"), 10: jnp.eye(3, 6), 2: {(1, "bias"): jnp.arange(6.0)}})
"""
INITIALISED = NETWORK.replace("nn.tanh", "nn.tanh\n    start: object = None").replace(
    "Dense(6)", "Dense(6, kernel_init=self.start)"
)


@pytest.mark.parametrize(
    "code",
    [
        LAYERS,
        INITIALISED + AGENT.replace("Net()", "Net(start=nn.initializers.normal(0.5))"),
    ],
    ids=["keys that are not text", "initialiser"],
)
def test_a_loaded_policy_is_saved_again_in_a_mixture(write, code):
    write("mine.py", "WIDTH = 4", code)
    save(policy := load("mine.py:agent"), "policy")
    save(mix([load("policy", trust_code=True), load("noop")]), "again")
    again = load("again", trust_code=True).members[0]
    assert_array_equal(first_logits(again), first_logits(policy))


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
    """Other processes train it, so this one has only the code in the policy's file."""
    code = f"import runpy, sys; sys.argv = {TRAIN}; runpy.run_path('mine.py', run_name='__main__')"
    train_a_copy("ppo.py", lambda: python(code))
    Path("run").rename("moved")
    with pytest.raises(SystemExit, match="--trust-code"):
        footsies("evaluate", "moved", "bot")
    saving = "--games=4", "--save-replays=games", "--trust-code"
    assert "wins" in footsies("evaluate", "moved", "bot", *saving).out
    save(mix([load("moved", trust_code=True), load("noop")]), "mixed")
    load("mixed", trust_code=True)
    footsies("exploit", "moved", "--trust-code", "--games=4", "--eval-games=4", *TINY_FLAGS)


@pytest.mark.slow
@pytest.mark.cpu
def test_a_copy_of_pfsp_with_its_own_network_and_memory(footsies, monkeypatch):
    monkeypatch.setattr(sys, "argv", TRAIN)
    train_a_copy("pfsp.py", lambda: runpy.run_path("mine.py", run_name="__main__"))
    with pytest.raises(SystemExit, match="--trust-code"):
        footsies("evaluate", "run", "bot")


@pytest.mark.usefixtures("footsies")
def test_a_script_that_could_not_be_saved_is_refused_before_it_trains(monkeypatch):
    changed = SCALED + "vars(scale).update(by=2)"
    Path("mine.py").write_text(
        edited("ppo.py", changed, "@property\ndef network(self): return Net()")
    )
    monkeypatch.setattr(sys, "argv", ["mine.py", "--out", "run", *TINY_FLAGS])
    with pytest.raises(SystemExit, match="cannot be saved"):
        runpy.run_path("mine.py", run_name="__main__")
    assert not Path("run").exists()


@pytest.mark.slow
def test_a_network_from_a_notebook(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    draft = NETWORK.replace("LayerNorm", "Missing")
    ending = "fj.agents.save(agent, 'policy')\nnp.save('want', agent.logits((), np.ones(85))[1])"
    failures = ["import not_installed as nn", "def broken(:", "squash = nn.no_such_function"]
    network = "%%time\n" + NETWORK.replace("nn.tanh", "squash")
    never_defined = "1 / 0\n" + NETWORK.replace("Dense(6)", "Dense(5)")
    cells = [HEAD, "%time WIDTH = 4", draft, *failures, "squash = nn.tanh", network, never_defined]
    cells = list(map(nbformat.v4.new_code_cell, [*cells, AGENT, ending]))
    nbclient.execute(nbformat.v4.new_notebook(cells=cells), cwd=tmp_path, allow_errors=True)
    _, logits = load(tmp_path / "policy", trust_code=True).logits((), np.ones(85))
    assert_allclose(logits, np.load(tmp_path / "want.npy"), atol=1e-6)
