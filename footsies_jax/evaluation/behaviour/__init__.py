"""How a player wins and loses, in the terms of fighting games."""
