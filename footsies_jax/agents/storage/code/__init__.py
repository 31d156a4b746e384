"""The user's Python: which files are theirs, and how to run them."""
