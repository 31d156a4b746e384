"""The attacker's decisions in the small game, from both seats, without those that are alike.

A *turn* is a state and the action that the attacker does in it. The victim's action then leads to a
*decision*: the attacker sees the new state, and chooses an action for the step after. It does not
see the victim's latest choice, but knows what the victim saw when it chose.

A fighter is busy most of the time, and all its actions then lead to the same states. Such actions
share a turn, which leaves a ninth of the 216 values that each state would need.
"""

import functools
from typing import NamedTuple

import numpy as np

from footsies_jax.benchmark.solver.states import ACTIONS, OVER, all_states

REWARDS = np.float32([-10, 0, 10])  # the values after the decisions': a loss, a draw and a win


class Group(NamedTuple):
    """Decisions with the same number of choices: six, or one if none makes a difference."""

    outcomes: np.ndarray  # int32[turns, victim's action, choice]: a decision, or a reward
    turn: np.ndarray  # int32[decisions]: which of those comes next
    view: np.ndarray  # int32[decisions]: what the victim saw, as a flat [seat, state, waiting]


class Graph(NamedTuple):
    groups: tuple[Group, ...]  # decisions are numbered through them in order
    turn_of: np.ndarray  # int32[attacker's seat, state, attacker's action]
    outcomes: np.ndarray  # int32[turns, victim's action, attacker's waiting action]


@functools.cache
def graph() -> Graph:
    _, successor, reward = all_states()
    states = len(successor)
    # The second seat's states follow the first's. The attacker's action is the first of a pair.
    is_over = np.concatenate([successor, successor.mT]) == OVER
    ending = np.sign(np.concatenate([reward, -reward.mT])).astype(np.int32) - 2  # from the end
    after = np.where(is_over, ending, np.concatenate([successor, successor.mT + states]))

    first_alike = (after[:, :, None] == after[:, None]).all(axis=-1).argmax(axis=1)
    is_turn = first_alike == np.arange(ACTIONS)
    turn_of = np.take_along_axis(_numbered(is_turn), first_alike, axis=1)
    state_of_turn, after = np.nonzero(is_turn)[0], after[is_turn]

    is_decision = is_turn[after] & (after >= 0)[..., None]
    outcomes = np.take_along_axis(_numbered(is_decision), first_alike[after], axis=-1)
    before, victims, waiting = np.nonzero(is_decision)
    turn = turn_of[after[before, victims], waiting]
    view = (state_of_turn[before] + states) % (2 * states) * ACTIONS + victims

    has_choice = (is_decision.sum(axis=-1) > 1).any(axis=-1)
    order = np.lexsort((turn, has_choice[turn]))  # so that neighbours read the same values
    place = np.argsort(order).astype(np.int32)
    outcomes = np.where(after[..., None] < 0, after[..., None] + len(turn) + 3, place[outcomes])
    turn, view = turn[order], view[order].astype(np.int32)

    def group(has: np.ndarray, choices: int) -> Group:
        return Group(outcomes[has, :, :choices], _numbered(has)[turn[has[turn]]], view[has[turn]])

    groups = group(~has_choice, 1), group(has_choice, ACTIONS)
    return Graph(groups, turn_of.reshape(2, states, ACTIONS), outcomes)


def _numbered(mask: np.ndarray) -> np.ndarray:
    """For each True, how many come before it."""
    return (np.cumsum(mask, dtype=np.int32) - 1).reshape(mask.shape)
