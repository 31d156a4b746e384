"""`footsies explain POLICY [OPPONENT]`."""

import dataclasses
import json
import tempfile
from pathlib import Path

import jax
import tyro

from footsies_jax import agents, checks, view
from footsies_jax._internal import console, files
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.checks import FootsiesError
from footsies_jax.cli.players import Players
from footsies_jax.replays.sources import DATA_SUFFIXES
from footsies_jax.view import pages
from footsies_jax.view.explaining.explanation import GAMES, MARK, MAX_GAMES

PAGE, OPPONENT, ATTACKER = Path("explain.html"), "bot", "attacker.safetensors"


@dataclasses.dataclass(frozen=True)
class Explain(Players):
    """Show how a policy wins and loses, on one self-contained page."""

    policies: tyro.conf.Positional[tuple[str, ...]]
    """A policy and its opponent (bot by default, or a score's folder); or replays, or folders."""
    games: int = GAMES
    """Games to play. Seats alternate."""
    json: bool = False
    """Print every figure as JSON. A page is then written only with --out."""
    out: Path | None = None
    """The page, ending in .html; explain.html by default."""
    player: str | None = None
    """Whose play in the replays to explain: by default the people's, or the first round's P1."""
    participant: str | None = None
    """Keep only the replays with this id."""


def main(argv: list[str]) -> None:
    flags = console.parse(Explain, argv, "footsies explain")
    if not flags.policies:
        raise FootsiesError("Name a policy, as in: footsies explain ppo. Or name some replays.")
    out = flags.out or (None if flags.json else PAGE)
    if out:
        _check_writable(out)
    are_replays = list(map(_holds_replays, flags.policies))
    if any(are_replays) and not all(are_replays):
        replays, other = (flags.policies[are_replays.index(kind)] for kind in (True, False))
        raise FootsiesError(f"Name either policies or replays, not {replays} with {other}.")
    report = (_of_replays if are_replays[0] else _of_policies)(flags)
    console.out.print(json.dumps(report, indent=2) if flags.json else str(report))
    if out:
        files.write_atomically(out, report.to_html())
        console.err.print(f"Wrote {out}")


def _check_writable(out: Path) -> None:
    if out.suffix.lower() != ".html":
        raise FootsiesError(f"--out must end in .html, unlike {out}.")
    pages.check_replaceable(out, MARK, "choose another name with --out")
    try:
        tempfile.TemporaryFile(dir=next(filter(Path.exists, out.parents))).close()
    except OSError as error:
        raise FootsiesError(
            f"Cannot write {out} ({error.strerror}). Choose another --out."
        ) from None


def _holds_replays(name: str) -> bool:
    path = files.as_path(name)
    if name in agents.names() or not path.exists():
        return False
    if path.is_dir():
        return not any(any(path.glob(mark)) for mark in ("*.safetensors", "config.json", "seed_*"))
    return path.suffix.lower() in DATA_SUFFIXES


def _of_replays(flags: Explain) -> view.Explanation:
    if flags.settings.given() or flags.games != GAMES or flags.seed:
        raise FootsiesError(
            "Replays are read as they were played: drop --games, --seed and settings."
        )
    console.start_jax()
    return view.explain_replays(flags.policies, player=flags.player, participant=flags.participant)


def _of_policies(flags: Explain) -> view.Explanation:
    if len(flags.policies) > 2:
        raise FootsiesError("Name one policy and at most one opponent.")
    if flags.player or flags.participant:
        raise FootsiesError(f"--player and --participant are for replays, not {flags.policies[0]}.")
    policy, opponent, *_ = *flags.policies, OPPONENT
    if opponent not in agents.names() and (kept := files.as_path(opponent) / ATTACKER).exists():
        opponent = str(kept)
    flags = dataclasses.replace(flags, policies=(policy, opponent))
    checks.integer("games", flags.games, 1, MAX_GAMES)
    flags.check(least_games=1)
    env, (a, b), _ = flags.load()
    key, names = jax.random.key(flags.seed), list(map(without_folders, flags.policies))
    return view.explain(env, a, b, key, flags.games, names=names, progress=True)
