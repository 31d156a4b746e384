"""`footsies plot`, on runs whose rows are made up."""

from pathlib import Path

import pytest
from PIL import Image

from footsies_jax._internal import files
from footsies_jax.cli import plot
from footsies_jax.training.runs.curves import groups
from footsies_jax.training.runs.folder import write_metrics


def write_run(folder, values, config=True, script="footsies-jax", **settings):
    rows = [{"timesteps": 10 * n, "entropy": value} for n, value in enumerate(values, 1)]
    write_metrics(Path(folder), rows)
    if config:
        stored = {"algorithm": "ppo", "seed": values[0], "settings": settings}
        stored["scripts"] = [{"name": script, "sha256": str(folder)}]
        files.write_json(Path(folder, "config.json"), files.header("run", 1) | stored)


def test_only_seeds_are_grouped(footsies):
    write_run("runs/ppo-0", [0])
    write_run("runs/ppo-1", [1])
    write_run("runs/mine", [2], script="mine.py")
    write_run("runs/a/fast", [3], gamma=0.5)
    write_run("runs/b/fast", [4], gamma=0.6)
    for seed in (5, 6):
        write_run(f"runs/together/seed_{seed}", [seed], config=False)
        write_run(f"runs/apart/seed_{seed}", [seed], gamma=0.7)

    def grouped(*sources):
        return {g.label: g.curve("entropy")[1].ravel().tolist() for g in groups(sources)}

    assert grouped(*sorted(Path("runs").glob("[mpt]*")), Path("runs/apart"), Path("runs/mine")) == {
        "ppo": [0, 1],
        "mine": [2],
        "together": [5, 6],
        "apart": [5, 6],
    }
    assert grouped(Path("runs/a"), Path("runs/b")) == {"a/fast": [3], "b/fast": [4]}


def test_the_mean_stops_with_the_shortest_seed(footsies):
    write_run("ppo-0", [1, 2, 3])
    write_run("ppo-1", [3, 6])
    (ax,) = plot.draw(groups([Path()]), ["entropy"]).axes
    mean, longer, _ = ax.lines
    assert mean.get_xydata().tolist() == [[10, 2], [20, 4]]
    assert longer.get_xydata().tolist() == [[20, 2], [30, 3]]
    corners = {tuple(corner) for corner in ax.collections[0].get_paths()[0].vertices}
    assert corners == {(10, 1), (10, 3), (20, 2), (20, 6)}


def test_a_name_stays_text(footsies):
    write_run("_$a^$[1]", [1, 2])
    footsies("plot", "_$a^$[1]")
    with Image.open("curves.png") as image:
        assert image.format == "PNG"
    footsies("plot", ".", "--out=a.svg")
    assert "_$a^$[1]" in Path("a.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name a run"),
        ("nowhere", "no run in nowhere"),
        ("run --metrics entropi", "did you mean 'entropy'"),
        ("run --out run/config.json", "must end in"),
        ("words", "not a number"),
    ],
)
def test_refusals(footsies, flags, message):
    write_run("run", [1])
    write_run("words", ["one"])
    with pytest.raises(SystemExit, match=message):
        footsies("plot", *flags.split())
    assert not Path("curves.png").exists()
