"""Scores each small-game policy in `policies`, solves it, and draws the picture of docs/score.md.

A result that is already in `scores` is kept, so delete those that you want measured again.
"""

import functools
import json
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.ticker import PercentFormatter

import footsies_jax as fj

HERE = Path(__file__).parent
MEASURES = {
    "exact": fj.benchmark.exact,
    "full": fj.benchmark.score,
    "quick": functools.partial(fj.benchmark.score, quick=True),
}


def handicap(policy: Path, measure: str) -> float:
    path = HERE / f"scores/{policy.stem}-{measure}.json"
    if not path.exists():
        path.write_text(json.dumps(MEASURES[measure](policy, progress=True), indent=2) + "\n")
    return json.loads(path.read_text())["handicap"]


policies = sorted(HERE.glob("policies/*.safetensors"))
exact, full, quick = ([handicap(policy, measure) for policy in policies] for measure in MEASURES)
for policy, truth, *found in zip(policies, exact, full, quick, strict=True):
    print(f"{policy.stem:15} {truth:6.1%}", *(f"{each / truth:5.2f}" for each in found))

figure, ax = plt.subplots(figsize=(5.6, 4.4), layout="constrained")
end = 1.1 * max(exact)
ax.plot([0, end], [0, end], color="0.3", linewidth=1, label="equal to the exact answer")
ax.plot([0, end], [0, 0.8 * end], ":", color="0.5", linewidth=1, label="four fifths of it")
ax.scatter(exact, full, color="#0072b2", label="the full score", zorder=3)
ax.scatter(exact, quick, color="#d55e00", marker="x", label="the quick score", zorder=3)
ax.set(xlabel="a policy's exact handicap (lower is stronger)", xlim=(0, end))
ax.set(ylabel="the handicap that the score finds", ylim=(0, end))
for axis in (ax.xaxis, ax.yaxis):
    axis.set_major_formatter(PercentFormatter(1, decimals=0))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig(HERE.parents[1] / "docs/images/score-check.png", dpi=110)
