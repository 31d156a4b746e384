"""The weights from which a score's attackers start."""

from typing import cast

import jax
import numpy as np

from footsies_jax.agents import ActorCritic, LongMemoryPolicy, MemoryPolicy, Mixture, Policy
from footsies_jax.agents.long_memory import lengthened
from footsies_jax.benchmark.score import attacker, frozen
from footsies_jax.config import GameConfig

OWN = "own weights"
STARTS = ("veteran", OWN, "brawler", "baiter", "duelist", "charger", "waiter")
MAX_OWN_WEIGHTS = 250_000  # which keeps the cost in bounds


def first_weights(victim: Policy, config: GameConfig) -> dict[str, attacker.Weights]:
    """For each of `STARTS`. A victim that has no weights to lend gets grandmaster-v1's."""
    starts = {name: frozen.load(name) for name in STARTS if name != OWN}
    starts[OWN] = next(iter(own_weights(victim)), None) or frozen.load("grandmaster")
    longer = {name: lengthened(cast(MemoryPolicy, starts[name]), config) for name in STARTS}
    return {name: attacker.starting_from(policy.params) for name, policy in longer.items()}


def own_weights(victim: Policy) -> list[MemoryPolicy]:
    """The networks inside `victim` that an attacker can start from: itself, or its members."""
    if isinstance(victim, Mixture):
        heaviest_first = np.argsort(-np.asarray(victim.weights), kind="stable")
        return [each for index in heaviest_first for each in own_weights(victim.members[index])]
    found = []
    for node in jax.tree.leaves(victim, is_leaf=lambda node: isinstance(node, MemoryPolicy)):
        if type(node) in (MemoryPolicy, LongMemoryPolicy) and type(node.network) is ActorCritic:
            stack = node.params["params"]["value"]["bias"].shape[:-1]
            found += [jax.tree.map(lambda leaf, i=i: leaf[i], node) for i in np.ndindex(stack)]
    return [p for p in found if sum(map(np.size, jax.tree.leaves(p))) <= MAX_OWN_WEIGHTS]
