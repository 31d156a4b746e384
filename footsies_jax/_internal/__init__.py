"""Plumbing that is not about the game: files, the terminal, the processor, optional extras."""
