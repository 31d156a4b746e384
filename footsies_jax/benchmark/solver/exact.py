"""The exact exploitability and the exact handicap of a policy in the small game."""

import copy
import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from footsies_jax import __version__, agents, checks
from footsies_jax._internal import cpu, files
from footsies_jax._internal.progress import bar
from footsies_jax.agents import Policy, validation
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.benchmark.solver import mistakes
from footsies_jax.benchmark.solver.response import BestResponse
from footsies_jax.benchmark.solver.states import ENV
from footsies_jax.benchmark.solver.values import Solver
from footsies_jax.checks import FootsiesError
from footsies_jax.env import make
from footsies_jax.evaluation.matches import note_other_game
from footsies_jax.evaluation.trajectories import Trajectories

VERSION = 1
TOLERANCE = 0.004  # of both figures
_SOLVES = 8  # one with no slips, and the halvings that reach the tolerance


class Exact(dict[str, Any]):
    """What `footsies exact --json` prints. `str` gives it in words."""

    _solver: Solver  # as it was with no slips

    @property
    def exploitability(self) -> float:
        """The best discounted return that any attacker can get, as the mean of both seats."""
        return self["exploitability"]

    @property
    def handicap(self) -> float | None:
        """The chance of a slip at which that best return is 0, unless it was left out."""
        return self["handicap"]

    @functools.cached_property
    def response(self) -> BestResponse:
        """The attacker that gets the exploitability."""
        return BestResponse.of(self._solver)

    def mistakes(self, games: Trajectories) -> list[dict[str, Any]]:
        """The policy's costliest choices in `games`, which come from `response.play`."""
        return mistakes.costliest(self._solver, games)

    def __str__(self) -> str:
        seats = "{P1:+.2f} when the policy is P1, {P2:+.2f} when P2".format(
            **self["exploitability_as"]
        )
        lines = [
            f"{self['policy']}, in the small game. Lower is better in both.",
            f"  exploitability  {self.exploitability:+.2f} ± {self['exploitability_error']:.3f}"
            "  the most that any attacker can win, out of 10",
            f"                  {seats}",
        ]
        if self.handicap is not None:
            lines.append(
                f"  handicap        {self.handicap:5.1%} ± {self['handicap_error']:5.1%}"
                "  of the best attacker's actions can be random before it only breaks even"
            )
        return "\n".join(lines)


def why_unsolvable(policy: Policy) -> str | None:
    """What keeps `exact` from taking this policy, if anything does."""
    if not policy.samples_logits:
        return "It chooses by its own act or draw_logits, so its probabilities are not known."
    if any(np.size(leaf) for leaf in jax.tree.leaves(policy.init())):
        return "It has a memory, so a state and a waiting action do not tell what it will do."
    return None


def check_solvable(policy: Policy, name: str) -> None:
    if reason := why_unsolvable(policy):
        raise FootsiesError(f"{name} has no exact answer. {reason} Use `footsies score --small`.")


def exact(
    policy: Policy | files.PathLike, *, handicap: bool = True, progress: bool = False
) -> Exact:
    """Solve the small game against `policy`, which must have probabilities and no memory.

    Args:
        policy: A policy, or whatever `agents.load` opens.
        handicap: Find the handicap too, which takes most of the time.
        progress: Show how far it has come, on standard error.
    """
    checks.boolean("handicap", handicap)
    env = make(small=True)
    victim = policy if isinstance(policy, Policy) else agents.load(policy, env)
    name = type(policy).__name__ if isinstance(policy, Policy) else without_folders(str(policy))
    check_solvable(victim, name)
    validation.check_fits(victim, env)
    validation.check_plays(victim, env)
    note_other_game(env, [victim])

    began = time.process_time()
    with bar("solving", _SOLVES if handicap else 1, "passes", shown=progress) as show:
        solver = Solver(jax.device_put(victim))
        best = solver.solve(0, lambda found: found.error <= TOLERANCE)
        bracket = _bracket(copy.copy(solver), show) if handicap else None
    result = Exact(
        files.header("exact result", VERSION),
        policy=name,
        exploitability=float(best.by_seat.mean()),
        exploitability_as=dict(zip(("P2", "P1"), best.by_seat.tolist(), strict=True)),
        exploitability_error=best.error,
        handicap=bracket and (bracket[0] + bracket[1]) / 2,
        handicap_error=bracket and (bracket[1] - bracket[0]) / 2,
        hardware=cpu.hardware(),
        cpu_seconds=round(time.process_time() - began, 1),
        versions={"footsies_jax": __version__, "jax": jax.__version__, "game": ENV.version},
    )
    result._solver = solver
    return result


def _bracket(solver: Solver, show: Callable[[int], None]) -> tuple[float, float]:
    """Two chances with the handicap between them. More slips never help the attacker."""

    def sign_at(slip: float) -> float:
        """Of the attacker's best return, or 0 if that is within float32's rounding of 0."""
        best = solver.solve(slip, lambda found: abs(found.by_seat.mean()) > found.error)
        return np.sign(mean) if abs(mean := best.by_seat.mean()) > best.error else 0

    low, high = 0.0, 1.0
    for done in range(1, _SOLVES):
        show(done)
        middle = (low + high) / 2
        if not (sign := sign_at(middle)):
            below, above = middle - TOLERANCE, middle + TOLERANCE
            return below if sign_at(below) > 0 else low, above if sign_at(above) < 0 else high
        low, high = (middle, high) if sign > 0 else (low, middle)
    return (1.0, 1.0) if high == 1 and sign_at(1) > 0 else (low, high)
