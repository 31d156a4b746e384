"""Results are made to be shared, so they do not say where on a machine their files lay."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from footsies_jax._internal import files

REPLAY = "loss.json"  # which `footsies score --out` keeps beside a score

_SAYS_LITTLE = re.compile(
    r"(policy\.safetensors|seed_\d+|checkpoints|policies|\d+(\.safetensors)?)(@.*)?"
)


def without_folders(name: str, parents: int = 0) -> str:
    """An absolute path cut down to the run or the file that it names. Other text is kept."""
    path = PureWindowsPath(name)  # which reads the paths of every system
    if not (path.root or ".." in path.parts or re.match(r"~[^/\\]+[/\\]", name)):
        return name
    folders = _below_home(path)
    kept = [folders.pop()] if folders else []
    while folders and _SAYS_LITTLE.fullmatch(kept[0]):
        kept.insert(0, folders.pop())
    return "/".join(["...", *folders[max(0, len(folders) - parents) :], *kept])


def told_apart(names: Sequence[str]) -> list[str]:
    """`without_folders` of each, with as many parents as help to tell them apart."""
    forms = ([without_folders(name, parents) for name in names] for parents in range(4))
    return max(forms, key=lambda short: len(set(short)))


def without_folders_of(paths: Sequence[files.PathLike], text: str) -> str:
    """`text`, which may mention `paths` and what is in them, less the folders above those."""
    expanded = list(map(files.as_path, paths))
    forms = *map(Path, paths), *expanded, *map(Path.resolve, expanded)
    above = {str(p) for form in forms if form.root or ".." in form.parts for p in form.parents[:-1]}
    for folder in sorted({*above, str(Path.home())} - {os.sep}, key=len, reverse=True):
        text = re.sub(rf"(?<![\w.]){re.escape(folder + os.sep)}", ".../", text)
    return text


def _below_home(path: PureWindowsPath) -> list[str]:
    """A home folder's name is a person's, so it is never kept."""
    home, parts = PureWindowsPath(Path.home()), list(path.parts)
    if path.is_relative_to(home):
        return list(path.relative_to(home).parts)
    homes = [at + 2 for at, part in enumerate(parts[:-1]) if part.lower() in ("home", "users")]
    return [part for part in parts[max(homes, default=1) :] if part != ".."]
