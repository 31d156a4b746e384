"""`footsies train ALGORITHM`."""

import importlib

from footsies_jax import checks, training

ALGORITHMS = ("ppo", "ppo-sched", "emagnet", "pfsp", "champion")


def load_algorithm(name: str) -> training.Algorithm:
    checks.known_keys([name], ALGORITHMS, "algorithm")
    return importlib.import_module(f"footsies_jax.baselines.{name.replace('-', '_')}").ALGORITHM


def main(argv: list[str]) -> None:
    usage = f"footsies train {{{','.join(ALGORITHMS)}}} [--preset quick] [--help]"
    if argv[:1] in (["-h"], ["--help"]):
        print(f"usage: {usage}")
    elif not argv or argv[0].startswith("-"):
        raise checks.FootsiesError(f"Name the algorithm first: {usage}")
    else:
        training.main(load_algorithm(argv[0]), argv[1:], f"footsies train {argv[0]}")
