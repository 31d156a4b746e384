"""A game that shows how the best attacker beats the victim."""

from collections.abc import Iterator
from itertools import islice
from typing import TypeVar

import jax
from jax import Array

from footsies_jax import evaluation, view
from footsies_jax.agents import Policy
from footsies_jax.benchmark.score.scoring import Score
from footsies_jax.env import Env
from footsies_jax.evaluation import Outcome
from footsies_jax.view.watching.viewer import MAX_PAGE_FRAMES

LOSSES = 15
MAX_GAMES = 300
MAX_NAME_LENGTH = 40

T = TypeVar("T")


@jax.default_matmul_precision("highest")  # as in the score
def typical_loss(env: Env, victim: Policy, score: Score, key: Array) -> view.Replay | None:
    """The victim's loss of median length among several, or None if it will not lose."""
    keys = jax.random.split(key, MAX_GAMES)
    policies, names = (score.attacker, victim), ("attacker", score["policy"][-MAX_NAME_LENGTH:])

    def losses() -> Iterator[tuple[int, int]]:
        for game in range(MAX_GAMES if score["best_attacker"]["wins"] else 0):
            # The very call that `view.record` makes, so the same key gives the same game.
            p1, p2 = _seated(policies, game)
            match = evaluation.play(env, p1, p2, keys[game], 1, record=1)
            if match.outcome[0] == _seated((Outcome.WIN, Outcome.LOSS), game)[0]:
                yield int(match.length[0]), game

    if not (found := sorted(islice(losses(), LOSSES))):
        return None
    _, game = found[len(found) // 2]
    return view.record(env, *_seated(policies, game), keys[game], _seated(names, game))


def _seated(pair: tuple[T, T], game: int) -> tuple[T, T]:
    """The attacker takes both seats in turn, because a weakness may be on one side only."""
    return (pair[1], pair[0]) if game % 2 else pair


def page(replay: view.Replay) -> str:
    """The game, or as much of its end as a page holds."""
    return view.to_html(replay, start=max(0, len(replay.frames.frame) - MAX_PAGE_FRAMES))
