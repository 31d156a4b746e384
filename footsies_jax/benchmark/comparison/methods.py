"""Finds the seeds of each method, and names the methods."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents.policy import Policy, settings_of
from footsies_jax.agents.storage import registry, runs
from footsies_jax.benchmark.comparison import scores
from footsies_jax.benchmark.comparison.entrants import Seed
from footsies_jax.benchmark.score.sharing import told_apart, without_folders
from footsies_jax.checks import FootsiesError

MAX_SEEDS = 1024
_WILDCARD = re.compile(r"[*?]|\[.+?\]")

Source = files.PathLike | Policy | Sequence[files.PathLike | Policy]


def parts_of(source: Source) -> Sequence[files.PathLike | Policy]:
    return [source] if isinstance(source, str | os.PathLike | Policy) else source


def find(name: str, source: Source) -> list[Seed]:
    found = [each for part in parts_of(source) for each in _expand(part)]
    checks.integer(f"The number of seeds of {name}", len(found), 1, MAX_SEEDS)
    seeds = [seed for n, each in enumerate(found) if (seed := _seed(each, f"{name}[{n}]"))]
    if not seeds:
        raise FootsiesError(f"No run of {name} has a policy or a checkpoint to compare.")
    return seeds


def names_of(sources: Sequence[Source]) -> list[str]:
    """The last telling part of each path. Where those clash, more of it, and then a number."""
    typed = [str(s) if isinstance(s, str | os.PathLike) else "method" for s in sources]

    def last_part(source: str) -> str:
        path, temperature = registry.split_temperature(source)
        real, pattern = _split_glob(files.as_path(path))
        parts = [*real.parts, *(_WILDCARD.sub("", part).rstrip("-_.") for part in pattern.parts)]
        shown = Path(without_folders(str(Path(*parts)), parents=len(parts))).parts
        stems = (re.sub(r"[-_]*\.(safetensors|json)$", "", part) for part in reversed(shown))
        telling = (stem for stem in stems if stem not in ("", "...", "seed", "policy"))
        return next(telling, "method") + temperature

    short = list(map(last_part, typed))
    names = [a if short.count(a) == 1 else b for a, b in zip(short, told_apart(typed), strict=True)]
    return [a if names.count(a) == 1 else f"{a} ({n})" for n, a in enumerate(names, 1)]


def _split_glob(path: Path) -> tuple[Path, Path]:
    """The start of `path` that exists, where a bracket is only a bracket, and the rest."""
    real = next(filter(os.path.lexists, [path, *path.parents]), Path())
    return real, path.relative_to(real)


def _expand(source: files.PathLike | Policy) -> Sequence[files.PathLike | Policy]:
    if isinstance(source, Policy):
        return [source]
    name, temperature = registry.split_temperature(source)
    real, pattern = _split_glob(path := files.as_path(name))
    if path.is_dir():
        found = _policies_in(path)
        matches = [] if found else list(path.glob("[!.]*"))
    elif _WILDCARD.search(str(pattern)):
        matches = _matching(real, str(pattern)) or _matching(real, str(pattern).replace("[", "[[]"))
        found = [p for m in matches for p in (runs.find(m) if m.is_dir() else [m])]
        found = [p for p in dict.fromkeys(found) if p.is_dir() or p.suffix == ".safetensors"]
    else:
        return [source]
    if not (found := found or [match for match in sorted(matches) if scores.read(match)]):
        raise FootsiesError(
            f"There are no runs, policy files or scores in {source}. Name a folder that "
            "`footsies train --seeds` wrote, a folder of .safetensors files, or a glob of either."
        )
    return [f"{each}{temperature}" if temperature else each for each in _without_attacks(found)]


def _matching(folder: Path, pattern: str) -> list[Path]:
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (no hidden files)
    return runs.in_order(folder / name for name in names)


def _policies_in(folder: Path) -> list[Path]:
    """The runs in `folder` and, unless it is a run's own, its policy files."""
    found = runs.find(folder)
    is_plain = folder not in found and not runs.config(folder)
    return runs.in_order([*found, *(folder.glob("[!.]*.safetensors") if is_plain else ())])


def _without_attacks(found: list[Path]) -> list[Path]:
    """An attack on a run is often kept in that run's folder, and is no seed of its method."""
    attacks = [path for path in found if path.is_dir() and "victim" in runs.config(path)]
    if len(attacks) == len(found):
        return found
    for path in attacks:
        checks.note(f"{path} is left out. It is an attack on a policy.")
    return [path for path in found if path not in attacks]


def _seed(source: files.PathLike | Policy, unnamed: str) -> Seed | None:
    if isinstance(source, Policy):
        config = settings_of(source)
        return Seed(unnamed, source, config and config.game)
    name, (plain, temperature) = str(source), registry.split_temperature(source)
    file = path = files.as_path(plain)
    if score := scores.read(path):
        if temperature:
            raise FootsiesError(f"{path} is a score, so it cannot be played {temperature}.")
        return Seed(name, None, None, None, (score.get("training") or {}).get("timesteps"), score)
    if path.is_dir():
        try:
            file = runs.policy_file(path)  # once, since the run may still be training
        except FootsiesError as error:
            checks.note(f"{name} is left out. {error}")
            return None
        source = f"{file}{temperature}"
    # A file may be a run's own, or one of the snapshots in its policies/.
    home = path.parent.parent if path.parent.name == "policies" else path.parent
    run = path if path.is_dir() else runs.folder_of(home) if path.is_file() else None
    is_final = run and (run / runs.POLICY).resolve() == file.resolve()
    timesteps = runs.summary(run).get("timesteps") if run and is_final else None
    return Seed(name, source, registry.trained_settings(source), run, timesteps)
