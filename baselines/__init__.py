"""The training algorithms, a script each. Copy one anywhere, edit it and run it with Python."""
