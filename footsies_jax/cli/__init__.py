"""The `footsies` command. Each subcommand's module is imported only when it is run."""

import gc
import importlib
import sys
from collections.abc import Sequence

from footsies_jax import __version__, checks
from footsies_jax._internal import console

COMMANDS = {
    "train": "Train an agent with one of the baselines.",
    "evaluate": "Play policies against each other.",
    "rank": "Play every pair of policies, and rate them.",
    "score": "Measure how exploitable and how strong a policy is.",
    "exact": "Solve the small game against a policy, for its exact exploitability.",
    "search": "Choose an algorithm's settings by the scores of short runs.",
    "compare": "Tell whether one method is better than another, over their seeds.",
    "explain": "Show how a policy wins and loses, on one page.",
    "leaderboard": "List stored scores on a page.",
    "exploit": "Train a best response to a policy.",
    "reproduce": "Run the paper's whole protocol and draw its figures.",
    "plot": "Draw the curves of training runs.",
    "bench": "Measure the speed of the environment and of training.",
    "replay": "Turn a replay into a GIF or a page.",
    "play": "Fight an agent, or a friend, in the browser.",
}


def main(argv: Sequence[str] | None = None) -> None:
    if argv is None:  # the process is ours
        gc.set_threshold(100_000)  # importing and tracing make many objects, and little garbage
    name, *rest = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if name in ("-h", "--help"):
        print("usage: footsies COMMAND [--help]\n")
        print("\n".join(f"  {command:<11} {summary}" for command, summary in COMMANDS.items()))
    elif name == "--version":
        print(f"footsies-jax {__version__}")
    else:
        with console.friendly_errors():
            checks.known_keys([name], COMMANDS, "command")
            importlib.import_module(f"{__name__}.{name}").main(rest)
