"""`footsies exact POLICY`."""

import dataclasses
import json
from pathlib import Path

import jax
import tyro

import footsies_jax as fj
from footsies_jax import agents
from footsies_jax._internal import console, files, outputs
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.benchmark.solver.exact import check_solvable
from footsies_jax.benchmark.solver.response import LIMITED
from footsies_jax.view.explaining.explanation import explain_games

RESULT, RESPONSE, PAGE = "exact.json", "best-response.npz", "explain.html"
GAMES = 2000  # behind the page and the mistakes


@dataclasses.dataclass(frozen=True)
class Exact:
    """Solve the small game against a policy: its exact exploitability and handicap."""

    policy: tyro.conf.Positional[str]
    """A file, a run's folder, a name or mine.py:NAME. It must have probabilities and no memory."""
    handicap: bool = True
    """Find the handicap too, which takes most of the time."""
    json: bool = False
    """Print JSON instead of words."""
    out: Path | None = None
    """A folder for the JSON, the best response, and a page on the policy's costliest mistakes."""
    quiet: bool = False
    """Show no progress."""
    trust_code: bool = False
    """Run the code that a policy saved by release 0.2.0 or earlier may carry."""


def main(argv: list[str]) -> None:
    flags = console.parse(Exact, argv, "footsies exact")
    console.start_jax()  # before a user's code can compute
    victim = agents.load(flags.policy, fj.make(small=True), trust_code=flags.trust_code)
    check_solvable(victim, name := without_folders(flags.policy))
    with outputs.reserved(flags.out, (RESULT, RESPONSE, PAGE)):
        result = fj.benchmark.exact(victim, handicap=flags.handicap, progress=not flags.quiet)
        result["policy"] = name
        if flags.out:
            games = result.response.play(victim, jax.random.key(0), GAMES)
            result["mistakes"] = result.mistakes(games)
            names = name[-100:], "the best response"
            page = explain_games(LIMITED, [games], (victim, None), names, result["mistakes"])
            files.write_json(flags.out / RESULT, result)
            result.response.save(flags.out / RESPONSE)
            files.write_atomically(flags.out / PAGE, page.to_html())
            console.err.print(f"Open {flags.out / PAGE} to see how the policy loses.")
    console.out.print(json.dumps(result, indent=2) if flags.json else str(result))
