"""The page on which a replay is watched."""
