"""Rounds between a person and an agent, or two people, a frame for each call."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from footsies_jax.agents.policy import Carry, Policy
from footsies_jax.config import EnvConfig
from footsies_jax.game.packing import where
from footsies_jax.obs import observe
from footsies_jax.view import live, scene
from footsies_jax.view.replay import MAX_FRAMES, Player, Replay

Policies = tuple[Policy | None, ...]  # None is a person


class _Round(NamedTuple):
    now: live.Live
    carries: tuple[Carry, ...]
    key: Array


class Bout:
    """One table's score, its round in progress and its last finished round."""

    _round: _Round

    def __init__(
        self, config: EnvConfig, policies: Policies, names: Sequence[str], seed: int
    ) -> None:
        self.config, self.policies, self.names = config, policies, names
        self.score = [0, 0]
        self.last_round: Replay | None = None
        self.new_round(jax.random.key(seed))

    def new_round(self, key: Array | None = None) -> dict[str, Any]:
        """Go back to the start, and return what to show."""
        carries = tuple(policy and policy.init() for policy in self.policies)
        self._round = _Round(
            live.begin(self.config), carries, self._round.key if key is None else key
        )
        self._actions: list[np.ndarray] = []
        self._probabilities: list[list[np.ndarray]] = []
        self.is_over = False
        return self._shown(jax.device_get(_look(self.config, self._round.now)))

    def frame(self, held: Sequence[int]) -> dict[str, Any]:
        """Play a frame with the people's actions `held`, and return what to show."""
        self._round, results = _frame(
            self.config, self.policies, self._round, np.array(held, np.int32)
        )
        actions, probabilities, view = jax.device_get(results)
        self._actions.append(actions)
        self._probabilities.append(probabilities)
        if view["over"] or len(self._actions) > MAX_FRAMES - self.config.frame_skip:
            self.is_over, self.last_round = True, self._replay()
            if sum(view["alive"]) == 1:
                self.score[view["alive"].index(True)] += 1
        return self._shown(view)

    def _shown(self, view: dict[str, Any]) -> dict[str, Any]:
        # An agent's charge is private to it, as the person's is to them.
        charges = zip(view["charge"], self.policies, strict=True)
        return {
            "capsules": view["capsules"].astype(float).round(3).ravel().tolist(),
            "boxes": view["boxes"].astype(float).round(3).ravel().tolist(),
            "charge": [None if policy else int(charge) for charge, policy in charges],
            "alive": [bool(alive) for alive in view["alive"]],
            "frame": len(self._actions),
            "over": self.is_over,
            "score": list(self.score),
        }

    def _replay(self) -> Replay:
        actions, steps = np.array(self._actions), slice(None, None, self.config.frame_skip)
        players = [
            Player(
                name,
                actions[steps, seat],
                False,
                np.array([p[seat] for p in self._probabilities[steps]]),
            )
            if policy
            else Player(name, actions[:, seat], human=True)
            for seat, (name, policy) in enumerate(zip(self.names, self.policies, strict=True))
        ]
        return Replay(self.config.game, tuple(players))


@functools.partial(jax.jit, static_argnums=0)
def _look(config: EnvConfig, now: live.Live) -> dict[str, Any]:
    fighters = now.state.fighters
    return {
        "capsules": scene.capsules(fighters),
        "boxes": scene.boxes(fighters),
        "charge": [fighter.charge for fighter in fighters],
        "alive": [fighter.alive for fighter in fighters],
        "over": live.is_over(config, now),
    }


@functools.partial(jax.jit, static_argnums=0)
def _frame(
    config: EnvConfig, policies: Policies, round_: _Round, actions: Array
) -> tuple[_Round, Any]:
    key, *seat_keys = jax.random.split(round_.key, 3)
    obs, carries = observe(config, round_.now.state), list(round_.carries)
    probabilities: list[Array | None] = [None, None]
    for seat, policy in enumerate(policies):
        if policy:
            probabilities[seat] = jax.nn.softmax(policy.logits(carries[seat], obs[seat])[1])
            carry, action = policy.act(carries[seat], seat_keys[seat], obs[seat])
            carries[seat] = where(live.starts_step(config, round_.now), carry, carries[seat])
            actions = actions.at[seat].set(jnp.int32(action))
    now = live.tick(config, tuple(policy is None for policy in policies), round_.now, actions)
    return _Round(now, tuple(carries), key), (actions, probabilities, _look(config, now))
