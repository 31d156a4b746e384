"""Trains on from each stalled PPO of results/paper, to see what keeps it so. Writes stalls.md."""

import dataclasses
from contextlib import nullcontext
from pathlib import Path

import jax
from compare import GAMES, STALLED, seeds
from raw_advantages import RAW_ADVANTAGES

import footsies_jax as fj
from footsies_jax import files
from footsies_jax.baselines import ppo
from footsies_jax.evaluation.matches import play
from footsies_jax.evaluation.statistics import summarize
from footsies_jax.evaluation.tables import markdown_table, rate_cell
from footsies_jax.metrics import read_metrics

TIMESTEPS = 500_000
CONFIG = ppo.Config(total_timesteps=TIMESTEPS, bfloat16=True)
VARIANTS = {
    "as trained": (CONFIG, nullcontext()),
    "float32": (dataclasses.replace(CONFIG, bfloat16=False), nullcontext()),
    "advantages not normalised": (CONFIG, RAW_ADVANTAGES),
}


def train_on(run: Path, config: ppo.Config) -> list[str]:
    """The share of updates that stall, then the wins against random."""

    def init(config: ppo.Config, key: jax.Array) -> ppo.TrainState:
        state = ppo.init(config, key)
        return state._replace(learner=state.learner._replace(params=fj.agents.load(run).params))

    train_key, match_key = jax.random.split(jax.random.key(0))
    policy, metrics = dataclasses.replace(ppo.ALGORITHM, init=init).train(config, train_key)
    result = summarize(play(config.env, policy, fj.agents.load("random"), match_key, GAMES))
    return [f"{(metrics['value_loss'] < STALLED).mean():.0%}", rate_cell([result])]


if __name__ == "__main__":
    fj.configure_cpu(1)
    rows = []
    for run in seeds("ppo") + seeds("ppo-sched"):
        if read_metrics(run)[-1]["value_loss"] >= STALLED:
            continue
        for name, (config, context) in VARIANTS.items():
            with context:
                rows.append([run.name, name, *train_on(run, config)])
            print(*rows[-1], sep="  ", flush=True)
    sections = [
        "# Training on from a stall",
        f"Written by `stalls.py`. Each final policy of the two PPOs that ended stalled trains for "
        f"{TIMESTEPS:,} more timesteps with PPO's settings and a new optimiser. An update is "
        f"stalled if its value loss is under {STALLED}. Brackets hold 95% intervals over "
        f"{GAMES:,} games.",
        markdown_table(["start", "variant", "stalled updates", "wins v random after"], rows),
    ]
    files.write_atomically(Path(__file__).with_name("stalls.md"), "\n\n".join(sections) + "\n")
