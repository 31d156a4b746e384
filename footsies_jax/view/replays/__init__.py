"""Recorded rounds: their files, their viewer, and training data from them."""
