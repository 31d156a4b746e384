"""How a policy is named, saved and opened."""
