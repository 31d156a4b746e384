"""Runs each measurement in a process of its own, because XLA sizes its threads once, at start."""

import json
import subprocess
import sys
from typing import Any

from footsies_jax.checks import FootsiesError
from footsies_jax.cli import processes


def measure(
    name: str, cores: int | None, python: str = sys.executable, **arguments: Any
) -> dict[str, Any]:
    """What `measures.NAME(**arguments)` returns on `cores` cores, with a CPU device for each.

    None is every core and one CPU device, for an accelerator, whose compiler can use them all.
    """
    args = [name, str(cores or 1), json.dumps(arguments)]
    pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    module = "footsies_jax.cli.bench.measures"
    with processes.spawn(module, args, processes.core_ids()[:cores], python, **pipes) as worker:
        output, errors = worker.communicate()
    if worker.returncode:
        reason = (errors.strip().splitlines() or [f"exit status {worker.returncode}"])[-1]
        raise FootsiesError(f"Measuring {name} failed: {reason}")
    return json.loads(output.splitlines()[-1])
