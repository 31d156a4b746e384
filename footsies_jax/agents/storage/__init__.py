"""How a policy is named, saved and opened, with any of the user's code that it needs."""
