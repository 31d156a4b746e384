"""Players: the policy interface, the network, scripted opponents and policy files."""

from footsies_jax.agents.memory import MemoryPolicy
from footsies_jax.agents.network import ActorCritic, NetworkPolicy
from footsies_jax.agents.policy import Policy
from footsies_jax.agents.registry import load, names
from footsies_jax.agents.storage import save

__all__ = ["ActorCritic", "MemoryPolicy", "NetworkPolicy", "Policy", "load", "names", "save"]
