"""A score is made to be shared, so it does not say where on a machine its files lay."""

import re
from pathlib import PureWindowsPath

REPLAY = "loss.json"  # which `footsies score --out` keeps beside a score

_SAYS_LITTLE = re.compile(
    r"(policy\.safetensors|seed_\d+|checkpoints|policies|\d+(\.safetensors)?)(@.*)?"
)


def without_folders(name: str) -> str:
    """An absolute path cut down to the run or the file that it names. Other text is kept."""
    path = PureWindowsPath(name)  # which reads the paths of every system
    if not path.root and ".." not in path.parts:
        return name
    folders, kept = list(path.parts[bool(path.root) : -1]), [path.name]
    while folders and _SAYS_LITTLE.fullmatch(kept[0]):
        kept.insert(0, folders.pop())
    return "/".join(["...", *kept])
