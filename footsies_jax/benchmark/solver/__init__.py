"""The exact best response in the small game."""
