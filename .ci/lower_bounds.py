"""Prints the oldest version that the package allows of each dependency, as pip constraints."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
groups = project["dependencies"], *project["optional-dependencies"].values()
print(*sorted({r.replace(">=", "==") for group in groups for r in group if ">=" in r}), sep="\n")
