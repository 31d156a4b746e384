"""`footsies score POLICY`."""

import dataclasses
import json
from pathlib import Path

import jax
import tyro

import footsies_jax as fj
from footsies_jax import agents, checks
from footsies_jax._internal import console, files, outputs
from footsies_jax.agents.storage import registry
from footsies_jax.benchmark.score.leaderboard import REPLAY
from footsies_jax.benchmark.score.protocol import standard_env
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.benchmark.score.showcase import page, typical_loss
from footsies_jax.cli.players import Overrides
from footsies_jax.cli.provenance import training_of
from footsies_jax.evaluation.matches import MAX_SEED

SCORE, ATTACKER, PAGE = "score.json", "attacker.safetensors", "loss.html"
KEPT = SCORE, ATTACKER, REPLAY, PAGE


@dataclasses.dataclass(frozen=True)
class Score:
    """Measure how far a policy can be exploited, how strong it is, and how it plays."""

    policy: tyro.conf.Positional[str]
    """A file, a run, mine.py:NAME, or a name such as champion. Add @greedy or @0.5 to any."""
    quick: bool = False
    """Take a minute or two of one core instead of five, for a looser lower bound."""
    seed: int = 0
    """The seed for the attackers and for every game."""
    json: bool = False
    """Print JSON instead of the card."""
    out: Path | None = None
    """A folder for the JSON, the best attacker, and a page that replays a typical loss to it."""
    quiet: bool = False
    """Show no progress."""
    trust_code: bool = False
    """Run the code that came with a policy whose network is not the package's own."""
    settings: Overrides = dataclasses.field(default_factory=Overrides)


def main(argv: list[str]) -> None:
    flags = console.parse(Score, argv, "footsies score")
    checks.integer("seed", flags.seed, 0, MAX_SEED)
    console.start_jax()  # before a user's code can compute
    env = _env(flags)
    victim = agents.load(flags.policy, env, trust_code=flags.trust_code)
    about = {
        "policy": without_folders(flags.policy),
        "fingerprint": registry.fingerprint(flags.policy),
        "training": training_of(flags.policy),
    }
    with outputs.reserved(flags.out, KEPT):
        score = fj.benchmark.score(
            victim, env, quick=flags.quick, seed=flags.seed, progress=not flags.quiet
        )
        score.update(about)
        console.out.print(json.dumps(score, indent=2) if flags.json else str(score))
        if flags.out:
            _keep(flags.out, score, env, victim)


def _env(flags: Score) -> fj.Env:
    trained = registry.trained_settings(flags.policy)
    env = standard_env(trained).replace(**flags.settings.given())
    for key, value in dataclasses.asdict(trained).items() if trained else ():
        if value != (now := getattr(env.config, key)):
            checks.note(f"{flags.policy} was trained with {key}={value} and is scored with {now}.")
    return env


def _keep(folder: Path, score: "fj.benchmark.Score", env: fj.Env, victim: agents.Policy) -> None:
    files.write_json(folder / SCORE, score)
    agents.save(score.attacker, folder / ATTACKER)
    if loss := typical_loss(env, victim, score, jax.random.key(score["seed"])):
        loss.save(folder / REPLAY)
        files.write_atomically(folder / PAGE, page(loss))
    console.err.print(f"Wrote {folder / SCORE} and {folder / ATTACKER}")
    if loss:
        console.err.print(f"Open {folder / PAGE} to watch a typical loss.")
    else:
        checks.note("The policy hardly ever loses to this attacker, so there is no replay.")
