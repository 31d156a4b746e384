"""The paper's protocol as a list of training runs."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from footsies_jax import checks
from footsies_jax.agents.storage.runs import POLICY, is_pruned

ALGORITHMS = {"ppo": "PPO", "ppo-sched": "PPO (Sched.)", "emagnet": "EMAgnet", "pfsp": "PFSP"}


class Study(NamedTuple):
    label: str
    algorithm: str
    flags: tuple[str, ...]


STUDIES = {
    "delay0": Study("PPO, delay 0", "ppo", ("--action-delay", "0")),
    "delay12": Study("PPO, delay 12", "ppo", ("--action-delay", "12")),
    "charge": Study("PPO (Sched.), charge actions", "ppo-sched", ("--use-special-charge-action",)),
}
LABELS = ALGORITHMS | {name: study.label for name, study in STUDIES.items()}


class Run(NamedTuple):
    """One training run. A best response has its victim's group."""

    name: str
    group: str  # a key of LABELS
    seed: int
    victim: "Run | None" = None

    @property
    def algorithm(self) -> str:
        return STUDIES[self.group].algorithm if self.group in STUDIES else self.group

    def folder(self, out: Path) -> Path:
        return out / "runs" / self.name

    def policy(self, out: Path) -> Path:
        return self.folder(out) / POLICY

    def is_finished(self, out: Path) -> bool:
        return self.policy(out).exists() or is_pruned(self.folder(out))


class Pairing(NamedTuple):
    """One match of the report."""

    a: Run
    b: Run | str  # or a script's name
    games: int

    @property
    def name(self) -> str:
        return f"{self.a.name} v {self.b if isinstance(self.b, str) else self.b.name}"


@dataclasses.dataclass(frozen=True)
class Budget:
    """What all runs in one folder must share."""

    preset: Literal["paper", "quick"] = "paper"
    """The algorithms' settings."""
    total_timesteps: int | None = None
    """Timesteps of each run, instead of the preset's."""
    bfloat16: bool = False
    """Train with matrix multiplications in bfloat16."""
    eval_games: int = 96
    """Games behind each point of a curve."""
    advantage_floor: float | None = None
    """The least deviation that advantages are divided by, instead of the scripts' default."""

    def __post_init__(self) -> None:
        checks.make_plain(self)
        if self.advantage_floor is not None:
            checks.real("advantage_floor", self.advantage_floor, 0)
        checks.integer("eval_games", self.eval_games, 1, 100_000)


@dataclasses.dataclass(frozen=True)
class Plan:
    """How much of the protocol to run. The counts may be raised later, in the same folder."""

    seeds: int = 5
    """Seeds of each algorithm."""
    best_responses: int = 3
    """Best responses to each final policy."""
    study_seeds: int | None = None
    """Seeds of the delay and charge-action studies; as many as --seeds by default."""
    games: int = 96
    """Head-to-head games for each pair of seeds."""
    final_games: int = 1000
    """Games of each final policy against random, no-op and its best responses."""
    budget: Budget = dataclasses.field(default_factory=Budget)

    def __post_init__(self) -> None:
        checks.integer("seeds", self.seeds, 1, 100)
        checks.integer("best_responses", self.best_responses, 0, 100)
        checks.integer("study_seeds", self.seeds_per_study, 0, 100)
        checks.integer("games", self.games, 2, 100_000)
        checks.integer("final_games", self.final_games, 2, 100_000)

    @property
    def seeds_per_study(self) -> int:
        return self.seeds if self.study_seeds is None else self.study_seeds

    def runs(self) -> Iterator[Run]:
        """A seed at a time, main runs first, so that an early stop has covered the most ground."""
        mains = [Run(f"{name}-{s}", name, s) for s in range(self.seeds) for name in ALGORITHMS]
        yield from mains
        for seed in range(max(self.seeds, self.seeds_per_study)):
            for victim in (run for run in mains if run.seed == seed):
                for n in range(self.best_responses):
                    own_seed = 1000 * (seed + 1) + n  # never starts from its victim's first weights
                    yield Run(f"{victim.name}-response-{n}", victim.group, own_seed, victim)
            if seed < self.seeds_per_study:
                yield from (Run(f"{name}-{seed}", name, seed) for name in STUDIES)

    def pairings(self, runs: Sequence[Run]) -> Iterator[Pairing]:
        """Every match that a report on `runs` rests on."""
        for run in runs:
            if run.victim:
                yield Pairing(run.victim, run, self.final_games)
            else:
                yield from (Pairing(run, name, self.final_games) for name in ("random", "noop"))
        groups = ([r for r in runs if r.group == name and not r.victim] for name in ALGORITHMS)
        for rows, columns in itertools.combinations(groups, 2):
            yield from (Pairing(a, b, self.games) for a in rows for b in columns)

    def command(self, run: Run, out: Path) -> list[str]:
        """The arguments of `footsies` that train `run`, or continue it."""
        budget = self.budget
        words = ["train", run.algorithm]
        if run.victim:
            victim = run.victim.policy(out).absolute()
            words = ["exploit", str(victim), "--games", str(budget.eval_games)]
        words += ["--preset", budget.preset, "--seed", str(run.seed), "--resume"]
        words += ["--eval-games", str(budget.eval_games), "--out", str(run.folder(out).absolute())]
        if budget.total_timesteps is not None:
            words += ["--total-timesteps", str(budget.total_timesteps)]
        if budget.advantage_floor is not None:
            words += ["--advantage-floor", str(budget.advantage_floor)]
        if budget.bfloat16:
            words += ["--bfloat16"]
        return words + list(STUDIES[run.group].flags if run.group in STUDIES else ())

    def cuts(self) -> list[str]:
        """How this plan departs from the paper's."""
        paper, budget = Plan(), self.budget
        counts = (
            ("seeds of each algorithm", self.seeds, paper.seeds),
            ("best responses to each policy", self.best_responses, paper.best_responses),
            ("seeds of each study", self.seeds_per_study, paper.seeds_per_study),
            ("games for each pair of seeds", self.games, paper.games),
            ("timesteps of each run", budget.total_timesteps or 25_000_000, 25_000_000),
        )
        cuts = [
            f"{what}: {ours:,} instead of {theirs:,}"
            for what, ours, theirs in counts
            if ours != theirs
        ]
        if budget.preset != "paper":
            cuts.append(f"settings: the {budget.preset} preset instead of the paper's tables")
        if budget.bfloat16:
            cuts.append("training multiplies in bfloat16; the paper names no precision")
        return cuts
