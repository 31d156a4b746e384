"""A run around an algorithm: its folder, checkpoints, devices, logs and flags."""
