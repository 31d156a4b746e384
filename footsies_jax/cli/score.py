"""`footsies score POLICY`."""

import dataclasses
import json
from pathlib import Path

import jax
import tyro

import footsies_jax as fj
from footsies_jax import agents, checks
from footsies_jax._internal import console, files, outputs
from footsies_jax.benchmark.score.protocol import INHERITED
from footsies_jax.benchmark.score.sharing import REPLAY, without_folders
from footsies_jax.cli.players import Overrides, meeting_place
from footsies_jax.cli.provenance import training_of
from footsies_jax.evaluation.matches import MAX_SEED
from footsies_jax.view.watching.viewer import MAX_PAGE_FRAMES

SCORE, EXPLANATION, PAGE = "score.json", "explain.html", "loss.html"
ATTACKER, SLIPPING_ATTACKER = "attacker.safetensors", "slipping-attacker.safetensors"
KEPT = SCORE, ATTACKER, SLIPPING_ATTACKER, EXPLANATION, REPLAY, PAGE
UNFINISHED = "unfinished.safetensors"
EXPLAINED_GAMES = 1000
MAX_NAME_LENGTH = 40


@dataclasses.dataclass(frozen=True)
class Score:
    """Measure a policy's handicap, how strong it is, and how it plays."""

    policy: tyro.conf.Positional[str]
    """A file, a run, mine.py:NAME, or a name such as champion. Add @greedy or @0.5 to any."""
    quick: bool = False
    """Try the same starts for fewer rounds, which gives a looser lower bound."""
    seed: int = 0
    """The seed for the attackers and for every game."""
    json: bool = False
    """Print JSON instead of the card."""
    out: Path | None = None
    """A folder for the JSON, the attackers and a page on how they win. A score resumes from it."""
    quiet: bool = False
    """Show no progress."""
    trust_code: bool = False
    """Run the code that a policy saved by release 0.2.0 or earlier may carry."""
    settings: Overrides = dataclasses.field(default_factory=Overrides)


def main(argv: list[str]) -> None:
    flags = console.parse(Score, argv, "footsies score")
    checks.integer("seed", flags.seed, 0, MAX_SEED)
    console.start_jax()  # before a user's code can compute
    env, _ = meeting_place([flags.policy], flags.settings, inherited=INHERITED)
    victim = agents.load(flags.policy, env, trust_code=flags.trust_code)
    about = {"policy": without_folders(flags.policy), "training": training_of(flags.policy)}
    with outputs.reserved(flags.out, KEPT):
        score = fj.benchmark.score(
            victim,
            env,
            quick=flags.quick,
            seed=flags.seed,
            progress=not flags.quiet,
            checkpoint=flags.out and flags.out / UNFINISHED,
        )
        score.update(about)
        console.out.print(json.dumps(score, indent=2) if flags.json else str(score))
        if flags.out:
            _keep(flags.out, score, env, victim)


def _keep(folder: Path, score: "fj.benchmark.Score", env: fj.Env, victim: agents.Policy) -> None:
    names = score["policy"][-MAX_NAME_LENGTH:], "attacker"
    with jax.default_matmul_precision("highest"):  # as in the score
        key = jax.random.key(score["seed"])
        report = fj.view.explain(env, victim, score.attacker, key, EXPLAINED_GAMES, names=names)
    files.write_json(folder / SCORE, score)
    agents.save(score.attacker, folder / ATTACKER)
    agents.save(score.slipping_attacker, folder / SLIPPING_ATTACKER)
    files.write_atomically(folder / EXPLANATION, report.to_html())
    if loss := report.typical_loss:
        loss.save(folder / REPLAY)
        start = max(0, len(loss.frames.frame) - MAX_PAGE_FRAMES)
        files.write_atomically(folder / PAGE, fj.view.to_html(loss, start=start))
    (folder / UNFINISHED).unlink(missing_ok=True)
    console.err.print(f"Wrote {folder / SCORE} and the attackers.")
    console.err.print(f"Open {folder / EXPLANATION} to see how the policy loses.")
