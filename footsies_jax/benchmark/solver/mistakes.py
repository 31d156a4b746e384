"""The situations in which the best response gains most from its victim's choices."""

from typing import Any

import jax
import numpy as np

from footsies_jax.benchmark.solver.graph import graph
from footsies_jax.benchmark.solver.states import ACTIONS, ENV, all_states
from footsies_jax.benchmark.solver.values import GAMMA, Solver
from footsies_jax.evaluation.trajectories import Trajectories
from footsies_jax.game.layout import Fighter
from footsies_jax.game.moves import Move
from footsies_jax.state import Action

MOST = 4


def costliest(solver: Solver, games: Trajectories) -> list[dict[str, Any]]:
    """What the victim would save in a mean game by one better choice in one situation.

    The games say how often it gets there, and the solver what each choice would then be worth.
    """
    game, step, view, worth = _choices(solver, games)
    views, first, which, visits = np.unique(view, True, True, True)
    totals = np.zeros((len(views), ACTIONS))
    np.add.at(totals, which, worth / len(games.seat))
    chances = solver.probabilities.reshape(-1, ACTIONS)[views]
    costs = (chances * totals).sum(axis=1) - totals.min(axis=1)

    def mistake(n: int) -> dict[str, Any]:
        seat, state, waiting = np.unravel_index(views[n], solver.probabilities.shape[:3])
        fighters = jax.tree.map(lambda leaf: leaf[state], all_states().fighters)
        own, opponent = fighters[seat], fighters[1 - seat]
        frame = int(step[first[n]]) * ENV.config.frame_skip
        return {
            "cost": float(costs[n]),
            "visits_per_game": float(visits[n] / len(games.seat)),
            "seat": f"P{seat + 1}",
            "distance": round(abs(float(own.x - opponent.x)), 1),
            "own": _described(own),
            "opponent": _described(opponent),
            "waiting": Action(int(waiting)).name,
            "probabilities": {Action(a).name: float(p) for a, p in enumerate(chances[n])},
            "better": Action(int(totals[n].argmin())).name,
            "example": {"round": int(game[first[n]]), "seat": int(seat), "frame": frame},
        }

    return [mistake(n) for n in np.argsort(-costs)[:MOST] if costs[n] > 1e-4]


def _choices(solver: Solver, games: Trajectories) -> tuple[np.ndarray, ...]:
    """For each of the victim's choices that can still take effect: its game, its step, what the
    victim saw, and the attacker's discounted value after each action that it could have chosen.
    """
    (_, turn_of, outcomes), successor = graph(), all_states().successor
    done = np.pad(games.actions, ((0, 0), (1, 0), (0, 0)))  # each is done a step after it is chosen
    states: np.ndarray = np.zeros(games.mask.shape, np.int32)
    for t in range(1, states.shape[1]):
        states[:, t] = successor[states[:, t - 1], *done[:, t - 1].T]

    game, step = np.nonzero(games.mask[:, 1:])
    victim, state, after = games.seat[game], states[game, step], states[game, step + 1]
    attacks, waiting = done[game, step, 1 - victim], done[game, step + 1, 1 - victim]
    decision = outcomes[turn_of[1 - victim, state, attacks], done[game, step, victim], waiting]
    later = outcomes[turn_of[1 - victim, after, waiting], :, solver.choices()[decision]]
    view = (victim * len(successor) + state) * ACTIONS + done[game, step, victim]
    return game, step, view, GAMMA ** (step[:, None] + 1) * np.asarray(solver.values)[later]


def _described(fighter: Fighter) -> dict[str, Any]:
    numbers = {name: int(getattr(fighter, name)) for name in ("frame", "guard", "stun")}
    return {"x": round(float(fighter.x), 1), "move": Move(int(fighter.move)).name, **numbers}
