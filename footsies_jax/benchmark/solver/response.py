"""The exact best response as a table: how it plays, and its file."""

import functools
import io
import json
import zipfile
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from footsies_jax import checks
from footsies_jax._internal import files
from footsies_jax.agents import Policy
from footsies_jax.agents.seating import swap_odd_games
from footsies_jax.benchmark.solver.graph import graph
from footsies_jax.benchmark.solver.states import ENV, all_states
from footsies_jax.benchmark.solver.values import Solver
from footsies_jax.evaluation.trajectories import Trajectories, played_back
from footsies_jax.game import small
from footsies_jax.state import State

VERSION = 1
STEPS = 700  # after which the discount leaves less than 0.01 to win
LIMITED = ENV.replace(max_t=STEPS)
MAX_GAMES = 50_000
MAX_BYTES = 2**26  # of its arrays, which are 18 MB


class BestResponse(NamedTuple):
    """An attacker that reads the state, and so is not a `Policy`. It is a pytree."""

    fighters: Array  # int32[fighters], sorted: the code of each that the small game has
    pairs: Array  # int32[states], sorted: P1's place among those times their number, plus P2's
    choices: Array  # int8[its seat, state before, its action there, the victim's, its waiting one]
    openings: Array  # int8[its seat]

    @classmethod
    def of(cls, solver: Solver) -> Self:
        _, turn_of, outcomes = graph()
        codes = np.array([small.code(fighter) for fighter in all_states().fighters])
        fighters, places = np.unique(codes, return_inverse=True)
        pairs = (places.reshape(codes.shape).T @ [len(fighters), 1]).astype(np.int32)
        order = np.argsort(pairs)
        choices = solver.choices()[outcomes][turn_of[:, order]]
        openings = np.asarray(solver.values)[outcomes[turn_of[:, 0, 0], 0]].argmax(axis=1)
        return cls(*map(jnp.asarray, (fighters, pairs[order], choices, openings.astype(np.int8))))

    def act(self, before: State, now: State, seat: ArrayLike) -> Array:
        """Its action in `seat`, for one game or a batch. `before` is the state a step earlier.

        It reads the action that the victim has just done, and never the one that is waiting.
        """
        p1, p2 = (jnp.searchsorted(self.fighters, small.code(each)) for each in before.fighters)
        state = jnp.searchsorted(self.pairs, p1 * len(self.fighters) + p2)

        def own_and_other(game: State) -> Array:
            both = jnp.stack([each.chosen() for each in game.seats])
            return jnp.where(seat == 0, both, both[::-1])

        (own, victims), (waiting, _) = own_and_other(before), own_and_other(now)
        later = self.choices[seat, state, own, victims, waiting]
        return jnp.where(now.t == 0, self.openings[seat], later).astype(jnp.int32)

    def play(self, victim: Policy, key: Array, games: int) -> Trajectories:
        """Games through `env.step`, cut off after 700 steps. Their `seat` is the victim's."""
        checks.integer("games", games, 1, MAX_GAMES)
        with jax.default_matmul_precision("highest"):
            return played_back(LIMITED, *_play(self, victim, key, games))

    def save(self, path: files.PathLike) -> None:
        """Write it as a compressed NumPy archive."""
        header, content = json.dumps(files.header("best response", VERSION)), io.BytesIO()
        np.savez_compressed(content, header=header, **self._asdict())
        files.write_atomically(path, content.getvalue())

    @classmethod
    def load(cls, path: files.PathLike) -> Self:
        """Read what `save` or `footsies exact --out` wrote."""
        files.check_size(path := files.as_path(path), "best response", MAX_BYTES)
        try:
            with zipfile.ZipFile(path) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
            checks.integer("The size of its arrays", size, 0, MAX_BYTES)
            with np.load(path) as stored:
                files.parse_document(str(stored["header"]), path, "best response", VERSION)
                return cls(*(jnp.asarray(stored[name]) for name in cls._fields))
        except (KeyError, zipfile.BadZipFile) as error:
            raise checks.FootsiesError(
                f"{path} is damaged or is not a best response ({files.brief(error)})."
            ) from None


@functools.partial(jax.jit, static_argnums=3)
def _play(response: BestResponse, victim: Policy, key: Array, games: int) -> tuple[Array, Array]:
    """The actions, as int8[games, STEPS, 2], and each game's length."""
    env, seat = LIMITED, 1 - jnp.arange(games, dtype=jnp.int32) % 2
    Loop = tuple[Array, State, State, Array, Array]

    def step(loop: Loop) -> Loop:
        t, before, now, is_over, actions = loop
        keys = jax.random.split(jax.random.fold_in(key, t), games)
        obs = swap_odd_games(env.observe(now))[:, 0]
        own = jax.vmap(lambda key, obs: victim.act(victim.init(), key, obs)[1])(keys, obs)
        both = swap_odd_games(jnp.column_stack([own, response.act(before, now, seat)]))
        after, ts = env.step(now, both)
        kept = jnp.where(is_over[:, None], 0, both).astype(jnp.int8)
        return t + 1, now, after, ts.done, actions.at[:, t].set(kept)

    start, _ = env.reset(num_envs=games)
    loop = jnp.int32(0), start, start, jnp.zeros(games, bool), jnp.zeros((games, STEPS, 2), "i1")
    _, _, final, _, actions = lax.while_loop(lambda loop: ~loop[3].all(), step, loop)
    return actions, final.t
