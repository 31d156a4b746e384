"""A folder of scores, so that each policy is scored only once."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from footsies_jax import checks
from footsies_jax._internal import console, files, outputs
from footsies_jax.agents import Policy
from footsies_jax.agents.storage import registry, saving
from footsies_jax.benchmark.comparison.entrants import Player
from footsies_jax.benchmark.score import protocol, scoring
from footsies_jax.benchmark.score.card import is_settled
from footsies_jax.benchmark.score.sharing import without_folders
from footsies_jax.checks import FootsiesError
from footsies_jax.env import Env

Document = dict[str, Any]


def read(path: Path) -> Document | None:
    """The score in `path`, or None if that is something else."""
    if path.suffix != ".json" or not path.is_file():
        return None
    try:
        score = files.read_document(path, "score", protocol.FORMAT)
        checks.real("strength", score["strength"], -1e9, 1e9)
        checks.real("handicap", score.get("handicap", 0), 0, 1)
        _key(score)
    except files.OtherFormatError:
        return None
    except (KeyError, TypeError, AttributeError) as error:
        raise FootsiesError(f"The score {path} is damaged ({error}). Score again.") from None
    return score


class ScoreFolder(NamedTuple):
    path: Path
    training_of: Callable[[str], Document | None] = lambda name: None  # for the leaderboard

    def scores(
        self, players: Sequence[Player], env: Env, quick: bool, seed: int, progress: bool
    ) -> list[Document]:
        """Each player's: the one given, one from here or from its run's folder, or a new one."""
        name = (protocol.QUICK if quick else protocol.FULL).name
        wanted = {"protocol": name, "seed": seed, "settings": env.config.to_dict()}
        wanted["versions"] = {"game": env.version}
        for given in (player.seed for player in players):
            if given.score and given.score["protocol"] != name:
                raise FootsiesError(
                    f"{given.name} is by protocol {given.score['protocol']}, and this comparison "
                    f"is by {name}. Leave out --score, or give the policy itself."
                )
        stored, found = self._stored(players), []
        for number, (each, policy) in enumerate(players, 1):
            # Only a policy that has both a name and a fingerprint has its score kept.
            source = None if isinstance(each.source, Policy) else each.source
            fingerprint = source and policy and saving.fingerprint(policy)
            known = (
                [fingerprint, *registry.old_fingerprints(source)] if source and fingerprint else []
            )
            keys = [_key(wanted | {"fingerprint": one}) for one in known]
            if score := each.score or next(filter(None, map(stored.get, keys)), None):
                found.append(score)
                continue
            if keys:
                outputs.check_writable(self.path, "--scores")
            if progress:
                console.err.print(f"Scoring {each.name}, {number} of {len(players)}")
            assert policy  # or it came with a score
            score = scoring.score(policy, env, quick=quick, seed=seed, progress=progress)
            if keys:
                label = without_folders(each.name)
                score |= {"policy": label, "fingerprint": fingerprint}
                score["training"] = self.training_of(each.name)
                stem = "-".join(re.findall(r"\w+", label, re.ASCII))[-60:]
                files.write_json(self.path / f"{stem}-{keys[0][:8]}.json", score)
                stored[keys[0]] = score
            found.append(score)
        # A quick score is seldom long enough to settle, and its card says that it is quick.
        names = [
            p.seed.name
            for p, s in zip(players, found, strict=True)
            if not is_settled(s, "handicap")
        ]
        if names and not quick:
            checks.note(
                f"The attack has not settled, so the handicap may be higher: {', '.join(names)}."
            )
        return found

    def _stored(self, players: Sequence[Player]) -> dict[str, Document]:
        paths, stored = sorted(self.path.rglob("*.json")), {}
        paths += [p for each, _ in players if each.run for p in each.run.rglob("score*.json")]
        for path in paths:
            try:
                if (score := read(path)) and "handicap" in score:
                    stored[_key(score)] = score
            except FootsiesError as error:
                checks.note(f"{path} is not used. {error}")
        return stored


def _key(score: Document) -> str:
    """Equal for the same weights, protocol, seed and game."""
    fields = [score[name] for name in ("protocol", "seed", "settings")]
    fields += [score.get("fingerprint"), score["versions"]["game"]]
    return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()
