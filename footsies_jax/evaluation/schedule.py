"""Many matches among some players, compiled once and played as suits the hardware."""

import operator
from collections.abc import Callable, Iterator, Sequence

import jax
import numpy as np
from jax import Array

from footsies_jax.agents.policy import Policy
from footsies_jax.agents.scripted import for_delay
from footsies_jax.evaluation import matches
from footsies_jax.evaluation.lineups import Duel, Lineup, OneOf, Stacks, shape_of
from footsies_jax.evaluation.matches import Match
from footsies_jax.evaluation.stacks import Arena, checked_arena, for_games
from footsies_jax.wrappers import Delays
from footsies_jax.wrappers.versus import is_plain

BATCH_GAMES = 2**19  # that an accelerator is given at once


class Schedule:
    """`schedule[n]` is `play(env, a, b, keys[n], games)`, for the players that `pairs[n]` numbers.

    Read them in order: a match is played when it is asked for. An accelerator plays the others of
    its batch beside it. A CPU plays it alone, since a batch lasts as long as its slowest match.
    """

    def __init__(
        self,
        env: Arena,
        players: Sequence[Policy],
        pairs: Sequence[tuple[int, int]],
        keys: Array,
        games: int,
        watch: Callable[[int], object] = lambda finished: None,
        delays: Sequence[int] | None = None,  # each player's, in frames
    ) -> None:
        matches.check_players(env := checked_arena(env), players)
        self._delays = None if delays is None else matches.checked_delays(env, delays, len(players))
        if self._delays is not None:
            players = list(map(for_delay, players, self._delays))
        self._env, self._players, self._pairs = env, jax.device_put(list(players)), pairs
        self._keys, self._games, self._watch = keys, games, watch
        shapes = list(map(shape_of, self._players))
        self._kinds = list(map(shapes.index, shapes))  # the first player of each one's shape
        self._kinds_in_seat = [sorted({self._kinds[pair[n]] for pair in pairs}) for n in (0, 1)]
        is_alone = jax.default_backend() == "cpu" or not is_plain(env)
        self._size = 1 if is_alone else max(1, BATCH_GAMES // games)
        self._batch: tuple[int, Match] | None = None  # the latest: [matches, games, ...]

    def __iter__(self) -> Iterator[Match]:
        return (self[index] for index in range(len(self._pairs)))

    def __getitem__(self, index: int) -> Match:
        start = index - index % self._size
        if self._batch is None or self._batch[0] != start:
            self._batch = start, self._play(start)
        return jax.tree.map(operator.itemgetter(index - start), self._batch[1])

    def _play(self, start: int) -> Match:
        batch, games = slice(start, start + self._size), self._games
        env, pairs = self._env, self._pairs[batch]
        if len(pairs) > 1:
            env = for_games(env, np.tile(np.arange(games), len(pairs)))
        if self._delays is not None:
            env = Delays(env, matches.by_seat(self._delays[np.array(pairs)], games))
        played = matches.play_lineup(
            env,
            self._lineup(pairs),
            self._keys[batch],
            games,
            watch=lambda finished: self._watch(start * games + finished),
        )
        return jax.tree.map(lambda x: np.stack(np.split(np.asarray(x), len(pairs))), played)

    def _lineup(self, pairs: Sequence[tuple[int, int]]) -> Lineup:
        if self._size > 1:
            return Stacks.of(self._players, pairs, matches.count_lanes(self._games))
        return Duel(*(self._in_seat(seat, player) for seat, player in enumerate(pairs[0])))

    def _in_seat(self, seat: int, player: int) -> Policy:
        """`player`, in the one form that all who take this seat have."""
        kinds, own = self._kinds_in_seat[seat], self._kinds[player]
        players = tuple(self._players[player if kind == own else kind] for kind in kinds)
        return OneOf(players, kinds.index(own)) if len(players) > 1 else players[0]
