"""A JAX function as data: a list of operations and their constants, which runs without its code."""
