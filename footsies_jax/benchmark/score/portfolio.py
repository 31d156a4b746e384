"""The attackers with which a score begins: where each starts, and how it learns."""

from typing import NamedTuple, cast

import jax
import numpy as np

from footsies_jax._internal.cpu import has_bfloat16
from footsies_jax.agents import ActorCritic, MemoryPolicy, Mixture, Policy
from footsies_jax.agents.long_memory import LongMemoryPolicy, lengthened
from footsies_jax.agents.opening import Opening
from footsies_jax.benchmark.score import frozen
from footsies_jax.benchmark.score.attack import AttackerSettings
from footsies_jax.benchmark.score.rollouts import NO_TEACHER
from footsies_jax.config import GameConfig
from footsies_jax.game.layout import FULL_CHARGE
from footsies_jax.state import Action

PATIENT = AttackerSettings(gamma=0.9993, timeout_cost=0.3, horizon=4000, entropy=0.4)
STEADY = AttackerSettings(gamma=0.995, timeout_cost=0.2, horizon=1000, entropy=0.6)
IMPATIENT = AttackerSettings(gamma=0.99, timeout_cost=0.6, horizon=300, entropy=0.6)
EXPLORING = STEADY._replace(entropy=0.8, exploring_starts=0.5)

HOLD_FRAMES = FULL_CHARGE * 3 // 2
WAIT_FRAMES = 1200
SAFE_DISTANCE = 3.0
MAX_OWN_WEIGHTS = 250_000  # a larger network is imitated instead, which keeps the cost in bounds


class Candidate(NamedTuple):
    name: str
    policy: LongMemoryPolicy
    settings: AttackerSettings
    teacher: Policy = NO_TEACHER  # whom it imitates at first
    taught_for: int = 0  # timesteps
    opening: Opening = NO_TEACHER  # with which it begins every game after that
    slow_starter: bool = False  # its first trials say little of what it will find


def candidates(victim: Policy, config: GameConfig, key: jax.Array) -> list[Candidate]:
    """Twelve, in the order in which a smaller budget takes them."""
    bfloat16 = has_bfloat16()

    def fitted(policy: Policy) -> LongMemoryPolicy:
        longer = lengthened(cast(MemoryPolicy, policy), config)
        return longer.replace(network=longer.network.clone(bfloat16=bfloat16))

    champion, rusher, duelist, hunter, explorer = (
        fitted(frozen.load(name))
        for name in ("champion", "rusher", "duelist", "hunter", "explorer")
    )
    weights = own_weights(victim)

    def own(index: int, label: str, settings: AttackerSettings) -> Candidate:
        if not weights:
            return Candidate(f"imitator, {label}", duelist, settings, victim, taught_for=2**18)
        return Candidate(f"own weights, {label}", fitted(weights[index % len(weights)]), settings)

    waits = Opening(int(Action.NONE), WAIT_FRAMES // config.frame_skip, SAFE_DISTANCE)
    charges = Opening(int(Action.ATTACK), HOLD_FRAMES // config.frame_skip)
    blank = champion.replace(params=jax.jit(champion.initial_params)(key))
    return [
        Candidate("duelist, patient", duelist, PATIENT),
        own(0, "steady", STEADY),
        Candidate("duelist, taught to charge", duelist, EXPLORING, charges, taught_for=2**17),
        Candidate("rusher, lying in wait", rusher, STEADY, opening=waits),
        Candidate("champion, patient", champion, PATIENT, slow_starter=True),
        Candidate("duelist, impatient", duelist, IMPATIENT),
        Candidate("rusher, steady", rusher, STEADY),
        Candidate("hunter, patient", hunter, PATIENT, slow_starter=True),
        own(1, "patient", PATIENT),
        Candidate("champion, exploring", champion, EXPLORING),
        Candidate("explorer, steady", explorer, STEADY),
        Candidate("from nothing", blank, IMPATIENT._replace(entropy=1.0, exploring_starts=0.5)),
    ]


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
