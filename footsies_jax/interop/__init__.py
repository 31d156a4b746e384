"""Adapters for PettingZoo, Gymnasium and JaxMARL. Each module needs the extra of its own name."""
