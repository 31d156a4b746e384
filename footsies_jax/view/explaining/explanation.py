"""Explains a policy's games, or recorded rounds, with figures and a typical replay of each end."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from footsies_jax import checks
from footsies_jax._internal.progress import bar
from footsies_jax.agents import Policy
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env
from footsies_jax.evaluation import recording
from footsies_jax.evaluation.behaviour.figures import figures
from footsies_jax.evaluation.behaviour.findings import describe, findings
from footsies_jax.evaluation.behaviour.timeline import Timeline, rows_of
from footsies_jax.evaluation.stacks import Arena, checked_arena, for_games
from footsies_jax.evaluation.trajectories import Trajectories, unwrapped
from footsies_jax.replays.demonstrations import choose_seats, has_people
from footsies_jax.replays.frames import MAX_FRAMES, is_over
from footsies_jax.replays.replay import Replay, framed
from footsies_jax.replays.sources import Source, gather
from footsies_jax.view import pages
from footsies_jax.view.watching.viewer import clip, shared_data
from footsies_jax.wrappers.base import layers

GAMES = 2000
MAX_GAMES = 100_000
ENOUGH_FRAMES = 4_000_000  # 18 hours of play, which 2,000 games reach only by stalling
MARK = b"<title>Footsies explanation</title>"
_BATCH = 250  # games in memory at once, each padded to the longest
_AROUND = 120  # frames shown before an example's moment, and at most after it


class Explanation(dict[str, Any]):
    """What `footsies explain --json` prints. In a notebook it shows as the page."""

    _rounds: dict[int, Replay]  # those that an "example" names

    @property
    def replays(self) -> list[Replay]:
        """A typical round for each of its "endings"."""
        return [self._rounds[kind["example"]["round"]] for kind in self["endings"]]

    @property
    def typical_loss(self) -> Replay | None:
        """A round that it lost in its commonest way, if it lost any."""
        return self.replays[0] if self["results"]["loss"] else None

    def to_html(self) -> str:
        """The page, which needs no other file."""
        clips = {}
        for example in _examples(self):
            replay, frame = self._rounds[example["round"]], example["frame"]
            start, stop = max(0, frame - _AROUND), min(frame + _AROUND, len(replay.frames.frame))
            clips["{round} {frame}".format(**example)] = clip(replay, start, stop)
        captions = [describe(kind, self["rounds"]) for kind in self["endings"]]
        data = {"report": self, "captions": captions, "clips": clips, **shared_data(replay.config)}
        return pages.build("explaining/web/explain.html", data)

    def __str__(self) -> str:
        results = "wins {win:,}, ties {tie:,}, loses {loss:,}".format(**self["results"])
        title = "{player} against {opponent}, {rounds:,} rounds".format(**self)
        title = "".join(filter(str.isprintable, title))  # a replay's names are anyone's text
        return "\n  ".join([f"{title}: {results}", *self["findings"]])

    def _repr_html_(self) -> str:
        return framed(self.to_html(), height=900)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def explain(
    env: Arena,
    policy: Policy,
    opponent: Policy,
    key: Array,
    games: int = GAMES,
    *,
    names: Sequence[str] = ("policy", "opponent"),
    progress: bool = False,
) -> Explanation:
    """How `policy` wins and loses against `opponent`, over `games` games with alternating seats.

    Args:
        env: An `Env`, or any wrappers around one that keep both seats.
        names: What the page calls the two.
        progress: Show how far it has come, on standard error.
    """
    games = checks.integer("games", games, 1, MAX_GAMES)
    config = checked_arena(env).config
    checks.integer("max_t", config.max_t, 1, MAX_FRAMES // config.frame_skip)

    def batches(show: Callable[[int], None]) -> Iterator[Trajectories]:
        done = frames = 0
        while done < games and frames <= ENOUGH_FRAMES:
            batch_key = jax.random.fold_in(key, done // _BATCH)
            rows = done + np.arange(min(games, _BATCH))
            batch = unwrapped(for_games(env, rows), policy, opponent, batch_key, len(rows))
            yield (batch := rows_of(batch, slice(games - done)))
            frames += batch.mask.sum() * config.frame_skip
            show(done := done + len(batch.seat))
        if done < games:
            checks.note(f"Stopping at {done:,} games: over {ENOUGH_FRAMES:,} frames.")

    with bar("playing", games, "games", shown=progress) as show:
        return explain_games(env, batches(show), (policy, opponent), names, key=key)


def explain_games(
    env: Arena,
    batches: Iterable[Trajectories],
    policies: Sequence[Policy | None],
    names: Sequence[str],
    mistakes: Sequence[dict[str, Any]] = (),
    key: Array | None = None,
) -> Explanation:
    """`explain`, for games that have been played. `mistakes` come from an exact best response."""
    config = checked_arena(env).config.game
    wrappers = [type(layer).__name__ for layer in layers(env) if type(layer) is not Env]
    parts: list[Timeline] = []
    games: list[tuple[Any, np.ndarray]] = []
    for batch in batches:
        parts.append(Timeline.of_games(config, batch))
        kept = batch.state if wrappers else None, batch.actions
        games += [rows_of(kept, (game, mask)) for game, mask in enumerate(batch.mask)]

    def replay(game: int) -> Replay:
        if wrappers:
            return recording.of_wrapped_game(config, *games[game], game, names)
        batch_key = None if key is None else jax.random.fold_in(key, game // _BATCH)
        return recording.of_game(env, games[game][1], game % _BATCH, policies, names, batch_key)

    more = {name: x for name, x in (("mistakes", mistakes), ("wrappers", wrappers)) if x}
    return _explanation(Timeline.joined(parts), names, replay, **more)


def explain_replays(
    replays: Source | Iterable[Source], *, player: str | None = None, participant: str | None = None
) -> Explanation:
    """`explain`, for rounds that were recorded. Those that were not finished are left out.

    Args:
        replays: A replay, a file, a folder or a list of those.
        player: Whose play to explain: by default the people's, or else the first round's P1.
        participant: Keep only the rounds with this id.
    """
    if not (found := gather(replays, participant)):
        raise FootsiesError("There are no replays in these files and folders.")
    if player is None and not has_people(found):
        player = found[0][1].players[0].name
    parts, kept, opponents, unfinished = [], [], set(), 0
    for replay, seats in choose_seats(found, player).seats:
        played = dataclasses.replace(replay)  # so that its cached frames are not kept
        if not is_over(replay.config, rows_of(played.frames, -1)):
            unfinished += 1
            continue
        for seat in seats:
            parts.append(Timeline.of_replay(played, seat))
            kept.append(replay)
            opponents.add(replay.players[1 - seat].name)
    if not kept:
        raise FootsiesError("None of these rounds was played to its end.")
    if unfinished:
        checks.note(f"Leaving out the rounds that were not finished: {unfinished:,}.")
    against = ", ".join(sorted(opponents)) if len(opponents) < 4 else f"{len(opponents)} opponents"
    names = player or participant or "people", against
    return _explanation(Timeline.joined(parts), names, kept.__getitem__)


def _explanation(
    timeline: Timeline, names: Sequence[str], replay: Callable[[int], Replay], **more: Any
) -> Explanation:
    found, settings = figures(timeline), timeline.config.to_dict()
    _, sentences, examples = map(list, zip(*findings(found), strict=True))
    report = Explanation(player=names[0], opponent=names[1], findings=sentences)
    report.update(examples=examples, **found, settings=settings, **more)
    report._rounds = {n: replay(n) for n in {example["round"] for example in _examples(report)}}
    return report


def _examples(report: Explanation) -> list[dict[str, int]]:
    """Those of the findings, of the endings and of any mistakes."""
    kinds = [*report["endings"], *report.get("mistakes", ())]
    return report["examples"] + [kind["example"] for kind in kinds]
