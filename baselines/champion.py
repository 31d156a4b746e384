"""The champion: self-play PPO with a memory, exploring starts, ambushes and a cost for waiting.

python champion.py --preset quick
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import footsies_jax as fj
from footsies_jax import checks, training
from footsies_jax.agents import Carry, MemoryPolicy, NetworkPolicy, Params, Policy, seating
from footsies_jax.baselines import ppo
from footsies_jax.training import Batch, Learner, Metrics, Transition, losses, where


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config(ppo.Config):
    """Steps are cheap here, so each is learned from once, by a small network."""

    total_timesteps: int = 150_000_000
    num_envs: int = 256
    rollout_length: int = 32
    update_epochs: int = 1
    learning_rate: float = 2e-3
    entropy_coef: float = 0.15
    final_entropy_coef: float | None = 0.04
    gae_lambda: float = 0.9
    clip_eps: float = 0.2
    hidden_size: int = 128
    reward_scale: float = 0.1
    memory: bool = True
    """Train a MemoryPolicy; without it, the network gets the bare observation."""
    exploring_starts: float = 0.5
    """The share of games that start in a random situation."""
    charged_starts: float = 0.4
    """A fighter's chance of starting such a game with the button held."""
    timeout_cost: float = 2.0
    """What a game that never ends costs each player, in training only."""
    scripted_share: float = 0.3
    """The share of games in which random, noop or bot opens for one side."""
    handover_prob: float = 1 / 32
    """A script's chance, at each step, of handing its seat to the learner for good."""
    ambush_gaps: tuple[float, float] = (2.3, 3.5)
    """A script also hands over once the fighters are nearer than a gap drawn from this range."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("exploring_starts", "charged_starts", "scripted_share", "handover_prob"):
            checks.real(name, getattr(self, name), 0, 1)
        checks.real("timeout_cost", self.timeout_cost, 0)
        nearest, furthest = self.ambush_gaps
        checks.real("The second of ambush_gaps", furthest, 0)
        checks.real("The first of ambush_gaps", nearest, 0, furthest)

    @property
    def policy_type(self) -> type[NetworkPolicy]:
        return MemoryPolicy if self.memory else NetworkPolicy


PRESETS = {
    "full": Config(),
    "quick": Config(total_timesteps=4_000_000, final_entropy_coef=0.01),
    "gpu": Config(
        total_timesteps=32_000_000,
        num_envs=4096,
        rollout_length=16,
        learning_rate=4e-3,
        final_entropy_coef=0.03,
    ),
}

SCRIPTS = ("random", "noop", "bot")
MIRROR = -1  # in place of a script: the learner plays both seats
IS_P2 = np.array([[False, True]])


class Games(NamedTuple):
    state: fj.State
    memories: Carry  # [games, 2, ...]: the learner's, in each seat
    script: Array  # int32[games]: the opponent, as an index into SCRIPTS or MIRROR
    script_is_p2: Array  # bool[games]
    script_carries: tuple[Carry, ...]
    ambush_gap: Array  # float32[games]


class TrainState(NamedTuple):
    learner: Learner
    games: Games
    key: Array


def scripts(config: Config) -> dict[str, Policy]:
    return {name: fj.agents.load(name, config.env) for name in SCRIPTS}


def new_games(config: Config, key: Array) -> Games:
    start_key, mirror_key, script_key, seat_key, gap_key = jax.random.split(key, 5)
    n = config.num_envs
    is_scripted = jax.random.bernoulli(mirror_key, config.scripted_share, (n,))
    script = jax.random.randint(script_key, (n,), 0, len(SCRIPTS), jnp.int32)
    return Games(
        training.exploring_starts(
            config.env, start_key, n, config.exploring_starts, config.charged_starts
        ),
        seating.fresh_carries(training.as_policy(config, None), n, seats=2),
        jnp.where(is_scripted, script, MIRROR),
        jax.random.bernoulli(seat_key, shape=(n,)),
        tuple(seating.fresh_carries(policy, n) for policy in scripts(config).values()),
        jax.random.uniform(gap_key, (n,), jnp.float32, *config.ambush_gaps),
    )


def init(config: Config, key: Array) -> TrainState:
    key, network_key, games_key = jax.random.split(key, 3)
    return TrainState(Learner.create(config, network_key), new_games(config, games_key), key)


def script_actions(config: Config, games: Games, obs: Array, key: Array) -> tuple[Carry, Array]:
    """The scripts' new memories, and int32[games]: the action of each game's script."""
    view = where(games.script_is_p2, obs[:, 1], obs[:, 0])
    players = zip(scripts(config).values(), games.script_carries, strict=True)
    carries, logits = zip(*(jax.vmap(p.logits)(carry, view) for p, carry in players), strict=True)
    chosen = jnp.choose(games.script[:, None], logits, mode="clip")
    return carries, fj.agents.sample(key, chosen)


def hand_over(config: Config, games: Games, key: Array) -> Games:
    """Turn some scripts into the learner, so that rushing a harmless-looking player cannot pay."""
    by_chance = jax.random.bernoulli(key, config.handover_prob, games.script.shape)
    in_ambush = games.state.p2.x - games.state.p1.x < games.ambush_gap
    return games._replace(script=jnp.where(by_chance | in_ambush, MIRROR, games.script))


def loss(
    params: Params, samples: tuple[Batch, Array], config: Config, index: Array
) -> tuple[Array, Metrics]:
    """PPO's loss over the learner's own moves; the rest are a script's."""
    batch, own = samples
    outputs = config.forward(params, batch.obs)
    return losses.ppo(config, outputs, batch, index, where=own, clip_value=False)


def collect(config: Config, params: Params, games: Games, key: Array) -> tuple[Games, Batch, Array]:
    """Play one rollout. Also returns which samples are the learner's: bool[time, games, seats]."""
    env, (play_key, games_key) = config.env, jax.random.split(key)
    perceive = jax.vmap(jax.vmap(training.as_policy(config, params).perceive))
    next_games = new_games(config, games_key)
    # Discounted for ever, this comes to the whole cost, and no player needs to see a clock.
    cost_of_a_step = (1 - config.gamma) * config.timeout_cost

    def play(games: Games, key: Array) -> tuple[Games, tuple[Transition, Array]]:
        learner_key, script_key, handover_key = jax.random.split(key, 3)
        obs = env.observe(games.state)
        memories, features = perceive(games.memories, obs)
        decision = training.decide(config, params, learner_key, features)
        carries, theirs = script_actions(config, games, obs, script_key)
        own = (games.script == MIRROR)[:, None] | (games.script_is_p2[:, None] != IS_P2)
        state, ts = env.step(games.state, jnp.where(own, decision.action, theirs[:, None]))
        games = games._replace(state=state, memories=memories, script_carries=carries)
        games = hand_over(config, games, handover_key)
        transition = Transition(decision, ts.reward - cost_of_a_step, ts.done)
        return where(ts.done, next_games, games), (transition, own)

    games, played = jax.lax.scan(play, games, jax.random.split(play_key, config.rollout_length))
    rollout, own = played
    _, next_features = perceive(games.memories, env.observe(games.state))
    return games, training.to_batch(config, params, rollout, next_features), own


def update(config: Config, state: TrainState, index: Array) -> tuple[TrainState, Metrics]:
    """Update number `index`: one rollout, then epochs of minibatches."""
    key, play_key, shuffle_key = jax.random.split(state.key, 3)
    games, batch, own = collect(config, state.learner.params, state.games, play_key)
    loss_now = functools.partial(loss, config=config, index=index)
    learner, metrics = ppo.learn(config, state.learner, loss_now, (batch, own), shuffle_key)
    return TrainState(learner, games, key), metrics


ALGORITHM = training.Algorithm(
    training.script_name(__name__), PRESETS, init, update, opponents=scripts
)
train = ALGORITHM.train

if __name__ == "__main__":
    training.main(ALGORITHM)
