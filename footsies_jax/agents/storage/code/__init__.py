"""The user's Python: running it from a folder or a policy file, and cutting out what to store."""
