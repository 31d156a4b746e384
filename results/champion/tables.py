"""Plays the matches behind docs/champion.md, and rewrites the tables on that page."""

import json
import re
from pathlib import Path

import numpy as np

import footsies_jax as fj
from footsies_jax import files
from footsies_jax.evaluation.protocol import ALGORITHMS, Plan
from footsies_jax.evaluation.results import MatchBook, Results, Summary
from footsies_jax.evaluation.statistics import Z_95
from footsies_jax.evaluation.tables import markdown_table, rate_cell, return_cell

HERE = Path(__file__).parent
OURS, PAPERS = HERE / "runs", HERE.parent / "paper/runs"
PAPER = Results(Plan(), PAPERS.parent)
PAGE = HERE.parent.parent / "docs/champion.md"
BOOK = MatchBook(HERE / "matches.json")
CHAMPION = OURS / "champion"
GAMES = 2000
SCRIPT_TARGETS = {"noop": 0.99, "random": 0.95, "bot": 0.8}
ABLATIONS = {
    "champion": "full length",
    "no-ambush": "full length, no ambushes",
    "short-all": "short",
    "short-no-memory": "short, the bare observation",
    "short-no-starts": "short, no exploring starts",
    "short-no-scripts": "short, no scripted openings",
    "short-no-cost": "short, no cost for waiting",
    "short-low-entropy": "short, a quarter of the entropy bonus",
}


def match(a: Path, b: Path | str) -> Summary:
    return BOOK.play(f"{a.name} v {Path(b).name}", a, b, GAMES)


def verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def targets() -> str:
    rows = []
    for name, least in SCRIPT_TARGETS.items():
        result = match(CHAMPION, name)
        is_met = result["win_rate"] >= least
        rows.append([f"`{name}`", f"{least:.0%} wins", rate_cell([result]), verdict(is_met)])
    for run in (run for name in ALGORITHMS for run in PAPER.runs(name)):
        result = match(CHAMPION, PAPERS / run.name)
        is_met = result["mean_return"] > Z_95 * result["return_sem"]
        rows.append([f"`{run.name}`", "a return above 0", return_cell([result]), verdict(is_met)])

    responses = [result for name in ALGORITHMS for result in PAPER.against_responses(name)]
    least = min(0 - result["mean_return"] for result in responses)
    ours = match(OURS / "champion-response", CHAMPION)
    target, is_met = f"its return at most {least:+.2f}", ours["mean_return"] <= least
    rows.append(["a PPO best response", target, return_cell([ours]), verdict(is_met)])
    return markdown_table(["against", "target", "measured", ""], rows)


def exploiters() -> str:
    def row(name: str, victim: Path, response: Path) -> list[str]:
        plain, explorer = match(response, victim), match(OURS / f"{name}-explorer", victim)
        by_special = f"{explorer['wins_by']['B_SPECIAL'] / explorer['games']:.1%}"
        return [f"`{name}`", return_cell([plain]), return_cell([explorer]), by_special]

    rows = [row(n, PAPERS / f"{n}-0", PAPERS / f"{n}-0-response-0") for n in ALGORITHMS]
    rows.append(row("champion", CHAMPION, OURS / "champion-response"))
    headings = ["victim", "PPO's return", "the explorer's return", "its wins by `B_SPECIAL`"]
    return markdown_table(headings, rows)


def b_special() -> str:
    rows = []
    for opponent in [*SCRIPT_TARGETS, *(PAPERS / f"{name}-0" for name in ALGORITHMS), CHAMPION]:
        result = match(CHAMPION, opponent)
        uses = round(result["move_uses"]["B_SPECIAL"] * result["games"])
        rows.append(
            [f"`{Path(opponent).name}`", uses, result["wins_by"]["B_SPECIAL"], result["wins"]]
        )
    return markdown_table(["against", "uses", "rounds that it won", "all wins"], rows)


def cost() -> str:
    def row(label: str, runs: list[Path]) -> list[str]:
        summaries = [json.loads((run / "summary.json").read_text()) for run in runs]
        minutes = np.mean([summary["cpu_seconds"] for summary in summaries]) / 60
        return [label, f"{summaries[0]['timesteps'] / 1e6:.0f}", f"{minutes:.0f}"]

    rows = [row("the champion", [CHAMPION])]
    rows += [row(label, [PAPERS / f"{name}-0"]) for name, label in ALGORITHMS.items()]
    rows.append(row("a PPO best response", [PAPERS / f"{n}-0-response-0" for n in ALGORITHMS]))
    rows.append(row("an explorer", [OURS / f"{name}-explorer" for name in ALGORITHMS]))
    return markdown_table(["", "million timesteps", "minutes of one core"], rows)


def ingredients() -> str:
    def row(run: Path) -> list[str]:
        rates = [f"{match(run, script)['win_rate']:.0%}" for script in SCRIPT_TARGETS]
        results = match(run, PAPERS / "pfsp-0"), match(OURS / f"{run.name}-explorer", run)
        return [ABLATIONS[run.name], *rates, *(f"{r['mean_return']:+.1f}" for r in results)]

    headings = [f"wins v `{script}`" for script in SCRIPT_TARGETS]
    headings += ["return v `pfsp`", "an explorer's return"]
    return markdown_table(["", *headings], [row(OURS / name) for name in ABLATIONS])


if __name__ == "__main__":
    fj.configure_cpu(1)
    page = PAGE.read_text("utf-8")
    for table in (targets, exploiters, b_special, cost, ingredients):
        marked = rf"(?s)(<!-- {table.__name__} -->\n).*?(<!-- end -->)"
        page = re.sub(marked, rf"\g<1>{table()}\n\g<2>", page)
    files.write_atomically(PAGE, page)
