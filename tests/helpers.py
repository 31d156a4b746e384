import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import footsies_jax as fj

ROOT = Path(__file__).parent.parent
SLICES = sorted((ROOT / "tests/recordings").glob("*.npz"))
_WHOLE = Path(os.environ.get("FOOTSIES_RECORDINGS", ROOT.parent / "shared/recordings"))
RECORDINGS = SLICES + sorted(_WHOLE.glob("*.npz"))
FULLEST = list({path.stem: path for path in RECORDINGS}.values())  # whole, where there is one

TINY = dict(
    total_timesteps=8 * 16 * 12,
    num_envs=8,
    rollout_length=16,
    update_epochs=2,
    num_minibatches=2,
    hidden_size=16,
    learning_rate=1e-3,
    game=fj.GameConfig(max_t=40),
)
TINY_FLAGS = [f"--{key}={value}" for key, value in TINY.items() if key != "game"] + ["--max-t=40"]


def recording(name="default"):
    arrays = dict(
        np.load(name if isinstance(name, Path) else ROOT / f"tests/recordings/{name}.npz")
    )
    return json.loads(str(arrays.pop("config"))), arrays


def unpadded(obs):
    return np.delete(obs, [47, 48, 49], axis=-1)


def situation(env, p1=None, p2=None):
    state, _ = env.reset()
    return state.replace(p1=state.p1.replace(**p1 or {}), p2=state.p2.replace(**p2 or {}))


def play(env, state, p1_actions, p2_action=0):
    """The (state, timestep) after each of P1's actions, with P2 holding one action."""
    history = []
    for action in p1_actions:
        state, ts = env.step(state, [action, p2_action])
        history.append(jax.device_get((state, ts)))
    return history


def network_policy(seed=0, kind=fj.agents.NetworkPolicy, **settings):
    config = fj.GameConfig(**settings)
    policy = kind(None, fj.agents.ActorCritic(config.num_actions, hidden_size=16), config)
    features = np.zeros(policy.input_size, np.float32)
    shapes = jax.eval_shape(policy.network.init, jax.random.key(0), features)
    rng = np.random.default_rng(seed)
    params = jax.tree.map(lambda leaf: rng.normal(0, 0.3, leaf.shape).astype(np.float32), shapes)
    return policy.replace(params=params)


def with_logits(logits, kind=fj.agents.NetworkPolicy):
    """Weights that give these logits whatever they see."""
    params = jax.tree.map(np.zeros_like, network_policy(kind=kind).params)
    params["params"]["policy"]["bias"] = np.float32(logits)
    return params


def always(action, kind=fj.agents.NetworkPolicy):
    return with_logits(100 * np.eye(6)[action], kind)


def tiny(script, **changes):
    return dataclasses.replace(script.Config(), **TINY | changes)


def start(*args, cwd, env=None, **options):
    """`footsies ARGS` in a process of its own."""
    command = [sys.executable, "-P", "-m", "footsies_jax", *map(str, args)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=cwd, env=os.environ | (env or {}), **pipes | options)


def finish(process, code=0):
    output, _ = process.communicate(timeout=1500)
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def python(code, **env):
    done = subprocess.run(
        [sys.executable, "-P", "-c", code], env=os.environ | env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
