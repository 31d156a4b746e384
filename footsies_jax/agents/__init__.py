"""Policies: one interface for scripted opponents, trained networks and your own code."""

from footsies_jax.agents import seating
from footsies_jax.agents.fine_memory import FineMemoryPolicy
from footsies_jax.agents.host import from_function
from footsies_jax.agents.learned_memory import LearnedMemoryPolicy
from footsies_jax.agents.long_memory import LongMemoryPolicy
from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.mixture import Mixture, mix
from footsies_jax.agents.network import ActorCritic, Network, NetworkPolicy, Params
from footsies_jax.agents.policy import Carry, Policy, sample
from footsies_jax.agents.recurrent import RecurrentActorCritic, RecurrentPolicy
from footsies_jax.agents.storage.registry import load, names
from footsies_jax.agents.storage.saving import save
from footsies_jax.agents.temperature import tempered

__all__ = [
    "ActorCritic",
    "Carry",
    "FineMemoryPolicy",
    "LearnedMemoryPolicy",
    "LongMemoryPolicy",
    "MemoryPolicy",
    "Mixture",
    "Network",
    "NetworkPolicy",
    "Params",
    "Policy",
    "RecurrentActorCritic",
    "RecurrentPolicy",
    "from_function",
    "load",
    "mix",
    "names",
    "sample",
    "save",
    "seating",
    "tempered",
]
