"""Finds the seeds of each method, and names the methods."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.storage import registry, runs
from footsies_jax.benchmark.comparison import scores
from footsies_jax.checks import FootsiesError
from footsies_jax.config import GameConfig

MAX_SEEDS = 1024
_WILDCARD = re.compile(r"[*?]|\[.+?\]")

Source = files.PathLike | Sequence[files.PathLike | Policy]


class Seed(NamedTuple):
    name: str
    source: files.PathLike | Policy | None  # None if only its score was given
    game: GameConfig | None  # that it was trained in
    run: Path | None = None  # the folder that it comes from
    timesteps: int | None = None
    score: dict[str, Any] | None = None


def find(name: str, source: Source) -> list[Seed]:
    parts = [source] if isinstance(source, str | os.PathLike | Policy) else source
    found = [each for part in parts for each in _expand(part)]
    checks.integer(f"The number of seeds of {name}", len(found), 1, MAX_SEEDS)
    seeds = [seed for n, each in enumerate(found) if (seed := _seed(each, f"{name}[{n}]"))]
    if not seeds:
        raise FootsiesError(f"No run of {name} has a policy or a checkpoint to compare.")
    return seeds


def names_of(sources: Sequence[Source]) -> list[str]:
    """The last telling part of each path. Where those clash, the whole, and then a number."""
    typed = [str(s) if isinstance(s, str | os.PathLike) else "method" for s in sources]

    def last_part(path: str) -> str:
        parts = (_WILDCARD.sub("", part) for part in reversed(Path(path).parts))
        stems = (re.sub(r"\.(safetensors|json)$", "", part).rstrip("-_.") for part in parts)
        return next((stem for stem in stems if stem not in ("", "seed", "policy")), path)

    short = list(map(last_part, typed))
    names = [a if short.count(a) == 1 else b for a, b in zip(short, typed, strict=True)]
    return [a if names.count(a) == 1 else f"{a} ({n})" for n, a in enumerate(names, 1)]


def _expand(source: files.PathLike | Policy) -> Sequence[files.PathLike | Policy]:
    if isinstance(source, Policy):
        return [source]
    path = files.as_path(source)
    if path.is_dir():
        inside = [path] if _is_run(path) else path.glob("[!.]*")
        matches = [each for each in inside if each.is_file() or _is_run(each)]
    elif not path.exists() and _WILDCARD.search(str(path)):
        matches = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207 (absolute)
    else:
        return [source]
    found: list[Path] = []
    for match in sorted(matches, key=lambda each: re.sub(r"\d+", _padded, str(each))):
        if _is_run(match):
            found += runs.seed_folders(match) or [match]
        elif match.suffix == ".safetensors":
            found.append(match)
    if not (found := found or [match for match in sorted(matches) if scores.read(match)]):
        raise FootsiesError(
            f"There are no runs, policy files or scores in {source}. Name a folder that "
            "`footsies train --seeds` wrote, a folder of .safetensors files, or a glob of either."
        )
    return found


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)


def _is_run(path: Path) -> bool:
    is_trained = (path / "config.json").exists() or (path / "metrics.jsonl").exists()
    is_alone = list(path.glob("*.safetensors")) == [path / runs.POLICY]
    return is_trained or is_alone or bool(runs.seed_folders(path))


def _seed(source: files.PathLike | Policy, unnamed: str) -> Seed | None:
    if isinstance(source, Policy):
        config = settings_of(source)
        return Seed(unnamed, source, config and config.game)
    name, path = str(source), files.as_path(source)
    if score := scores.read(path):
        return Seed(name, None, None, None, (score.get("training") or {}).get("timesteps"), score)
    if path.is_dir():
        try:
            source = runs.policy_file(path)  # once, since the run may still be training
        except FootsiesError as error:
            checks.note(f"{name} is left out. {error}")
            return None
    # A file may be a run's own, or one of the snapshots in its policies/.
    homes = [path] if path.is_dir() else path.absolute().parents[:2] if path.is_file() else []
    run = next((home for home in homes if (home / "metrics.jsonl").exists()), None)
    timesteps = None
    if run and (run / runs.POLICY).resolve() == files.as_path(source).resolve():
        timesteps = run_document(run, "summary.json", "run summary").get("timesteps")
    return Seed(name, source, registry.trained_settings(source), run, timesteps)


def run_document(run: Path, name: str, kind: str) -> dict[str, Any]:
    path = runs.owner(run) / name
    return files.read_document(path, kind, runs.RUN_VERSION) if path.exists() else {}
