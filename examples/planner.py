"""Improves a policy by looking ahead with the real step. `python planner.py` saves one."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

import footsies_jax as fj
from footsies_jax.agents import Carry

WORLDS = 4  # guesses at what the seat cannot see
STEPS = 5  # played in each, beyond the action delay
HIT, HURT = 1.5, 3.0  # for each step that the opponent staggers, or the planner; a knockout is 10
DOUBT = 10.0  # the temperature of its model of the opponent


class Planner(fj.agents.Policy):
    """Tries each action in a few drawn states, and adds its worst result to `base`'s logits."""

    base: fj.agents.Policy
    weight: float = 3.0

    @property
    def config(self) -> fj.GameConfig:
        return getattr(self.base, "config", fj.GameConfig())

    def init(self) -> Carry:
        return self.base.init(), jnp.zeros(self.config.delay_steps, jnp.int32)

    def draw_logits(self, carry: Carry, key: Array, obs: Array) -> tuple[Carry, Array]:
        env = fj.make(**dataclasses.asdict(self.config) | {"auto_reset": False})
        memory, logits = self.base.logits(carry[0], obs)
        seat = jnp.int32(obs[env.obs_names.index("own_faces_right")] == 0)
        n, delay = env.num_actions, env.config.delay_steps
        state_key, opponent_key = jax.random.split(key)

        # It observes only its latest action, so it remembers the others that are still waiting.
        worlds = env.sample_state(state_key, jnp.tile(obs, (WORLDS, 1)))
        waiting = jnp.append(carry[1], worlds.chosen[0, seat])[1:]

        # Each seat gets a row of actions: those that wait, and then one for each step to be played.
        # Its own tries one action and then blocks. The opponent's are such as `base` might choose.
        length = 2 * delay + STEPS
        ours = jnp.full((n, length), fj.Action.BACK, jnp.int32).at[:, :delay].set(waiting[None])
        ours = ours.at[:, delay].set(jnp.arange(n, dtype=jnp.int32))
        view = env.observe(jax.tree.map(lambda leaf: leaf[0], worlds))[1 - seat]
        likely = self.base.logits(self.base.init(), view)[1] / DOUBT
        theirs = fj.agents.sample(opponent_key, jnp.tile(likely, (WORLDS, length, 1)))

        # Every action meets every world, all in one batch.
        games, theirs = jax.tree.map(lambda leaf: jnp.repeat(leaf, n, axis=0), (worlds, theirs))
        rows = jnp.stack([jnp.tile(ours, (WORLDS, 1)), theirs], axis=1)
        rows = jnp.where(seat == 0, rows, rows[:, ::-1])

        def step(games: fj.State, actions: Array) -> tuple[fj.State, Array]:
            games, ts = env.step(games, actions)
            staggers = jnp.float32(jnp.stack([games.p1.move, games.p2.move]) == fj.Move.DAMAGE)
            return games, ts.reward[:, seat] + HIT * staggers[1 - seat] - HURT * staggers[seat]

        games = games.replace(waiting=rows[..., :delay])
        _, gains = jax.lax.scan(step, games, jnp.moveaxis(rows[..., delay:], -1, 0))
        return (memory, waiting), logits + self.weight * gains.sum(0).reshape(WORLDS, n).min(0)


if __name__ == "__main__":
    fj.agents.save(Planner(fj.agents.load("ppo")), "planner.safetensors")
