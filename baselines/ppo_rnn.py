"""Recurrent PPO in mirror self-play: a GRU remembers what one observation does not show.

python ppo_rnn.py --preset quick
"""

import dataclasses
from typing import NamedTuple

import jax
from jax import Array

import footsies_jax as fj
from footsies_jax import training
from footsies_jax.agents import Carry, Params
from footsies_jax.training import Learner, Metrics, Transition, losses, sequences
from footsies_jax.training.sequences import Sequences


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(sequences.RecurrentSettings):
    """The paper has no recurrent agent. These are its settings for PPO, at half the width."""

    total_timesteps: int = 25_000_000
    num_envs: int = 48
    rollout_length: int = 64
    update_epochs: int = 8
    num_minibatches: int = 8
    learning_rate: float = 1e-4
    entropy_coef: float = 0.025
    gamma: float = 0.995
    gae_lambda: float = 0.95
    clip_eps: float = 0.3
    value_coef: float = 1.0
    max_grad_norm: float = 0.5
    hidden_size: int = 128


PRESETS = {
    "full": Config(),
    "quick": Config(**training.QUICK, entropy_coef=0.1, final_entropy_coef=0.0),
    "gpu": Config(**training.GPU, entropy_coef=0.1, final_entropy_coef=0.06),
    "benchmark": Config(
        **training.BENCHMARK, total_timesteps=15_000_000, entropy_coef=0.05, gamma=0.98
    ),
}


class Games(NamedTuple):
    state: fj.State
    memories: Carry  # [games, 2, ...]: the learner's, in each seat


class TrainState(NamedTuple):
    learner: Learner
    games: Games
    key: Array


def init(config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    state, _ = config.env.reset(games_key, num_envs=config.num_envs)
    games = Games(state, sequences.blank_memories(config, config.num_envs))
    return TrainState(Learner.create(config, network_key), games, key)


def loss(params: Params, played: Sequences, config: Config, index: Array) -> tuple[Array, Metrics]:
    return losses.ppo(config, sequences.unroll(config, params, played), played.batch, index)


def collect(config: Config, params: Params, start: Games, key: Array) -> tuple[Games, Sequences]:
    """Play one rollout, with the learner in both seats. Memories last until their game ends."""
    env = config.env

    def play(games: Games, key: Array) -> tuple[Games, Transition]:
        obs = env.observe(games.state)
        memories, decision = sequences.decide(config, params, games.memories, key, obs)
        state, ts = env.step(games.state, decision.action)
        games = Games(state, sequences.forget(config, memories, ts.done))
        return games, Transition(decision, ts.reward, ts.done)

    games, rollout = jax.lax.scan(play, start, jax.random.split(key, config.rollout_length))
    batch = sequences.to_batch(config, params, rollout, games.memories, env.observe(games.state))
    return games, Sequences(start.memories, batch, rollout.done)


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches of whole games."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, played = collect(config, state.learner.params, state.games, play_key)

    def learn(learner: Learner, minibatch: Sequences) -> tuple[Learner, Metrics]:
        gradient = jax.grad(loss, has_aux=True, allow_int=True)
        grads, metrics = gradient(learner.params, minibatch, config, index)
        return learner.descend(config, grads), metrics

    learner, metrics = sequences.run_epochs(config, shuffle_key, learn, state.learner, played)
    return TrainState(learner, games, key), metrics


ALGORITHM = training.Algorithm(training.script_name(__name__), PRESETS, init, update)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
