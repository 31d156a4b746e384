"""The page that explains how a player wins and loses."""
