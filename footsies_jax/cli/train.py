"""`footsies train ALGORITHM`."""

import ast
import importlib
import importlib.resources
import textwrap

import footsies_jax as fj
from footsies_jax import checks

ALGORITHMS = (
    "ppo",
    "ppo-sched",
    "ppo-rnn",
    "emagnet",
    "pfsp",
    "mmd",
    "rnad",
    "psro",
    "champion",
    "grandmaster",
)
FROM_REPLAYS = "imitation"  # its algorithm depends on its data, so it has its own `main`
NAMES = (*ALGORITHMS, FROM_REPLAYS)
USAGE = "footsies train ALGORITHM [--preset quick] [--help]"


def load_algorithm(name: str) -> "fj.training.Algorithm":
    checks.known_keys([name], NAMES, "algorithm")
    return importlib.import_module(f"footsies_jax.baselines.{name.replace('-', '_')}").ALGORITHM


def _summary(name: str) -> str:
    """The first line of a script's docstring, which is read without running the script."""
    script = importlib.resources.files("footsies_jax.baselines") / f"{name.replace('-', '_')}.py"
    line = (ast.get_docstring(ast.parse(script.read_bytes())) or "").partition("\n")[0]
    return textwrap.fill(line, 79, initial_indent=f"  {name:<12} ", subsequent_indent=" " * 15)


def main(argv: list[str]) -> None:
    if argv[:1] in (["-h"], ["--help"]):
        print(f"usage: {USAGE}\n", *map(_summary, NAMES), sep="\n")
    elif not argv or argv[0].startswith("-"):
        raise checks.FootsiesError(f"Name the algorithm first, one of {', '.join(NAMES)}: {USAGE}")
    elif argv[0] == FROM_REPLAYS:
        script = importlib.import_module(f"footsies_jax.baselines.{FROM_REPLAYS}")
        script.main(argv[1:], f"footsies train {FROM_REPLAYS}")
    else:
        fj.training.main(load_algorithm(argv[0]), argv[1:], f"footsies train {argv[0]}")
