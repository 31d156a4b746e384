"""The files that a study ends up with, as datasets and as pages."""

import csv
import io
import json
import shutil
import tracemalloc

import pytest
from helpers import ROOT
from numpy.testing import assert_array_equal

import footsies_jax as fj
from footsies_jax.checks import Note
from footsies_jax.replays.demonstrations import read_rounds
from footsies_jax.view import Replay, to_dataset

STORED = ROOT / "tests/stored/v1"
ROUNDS = json.loads((STORED / "rounds.json").read_text("utf-8"))


def table(*rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("trial", "data"), *rows])
    return text.getvalue()


def a_round(name, steps=1, **details):
    """In which both players keep still."""
    player = {"name": name, "human": False, "actions": "0" * steps}
    return ROUNDS[0] | {"players": [player] * 2, "details": details}


def write(path, *rounds):
    path.write_text(json.dumps(rounds))
    return path


TEXT = json.dumps(ROUNDS)
WRAPPED = {
    "cell.csv": table(("game", TEXT), ("question", 'a "quoted",\nanswer')),
    "a round a row.CSV": "\ufeff" + table(*(("game", json.dumps(one)) for one in ROUNDS)),
    "semicolons.csv": "sep=;\n" + table(("game", TEXT), ("question", "a; b"), delimiter=";"),
    "tabs.tsv": table(("game", TEXT), delimiter="\t"),
    "long cell.csv": table(("game", TEXT + " " * 200_000)),
    "stringified cell.csv": table(("game", json.dumps(TEXT))),
    "lines.txt": '{"consent": true}\r\n\r\n' + "\r\n".join(map(json.dumps, ROUNDS)),
    "appended.txt": "".join(json.dumps([{"replays": [one]}], indent=1) for one in ROUNDS),
    "table.txt": table(("game", TEXT)),
    "stringified.json": json.dumps([{"replays": TEXT}, {"stimulus": "a footsies-jax replay"}]),
    "twice.json": json.dumps(json.dumps({"replays": [json.dumps(one) for one in ROUNDS]})),
    "table.json": json.dumps({"data": table(("game", TEXT))}),
    "every message": json.dumps([*({"replay": one} for one in ROUNDS), {"replays": ROUNDS}]),
}


@pytest.fixture(scope="module")
def clean():
    return to_dataset(STORED / "rounds.json")


@pytest.mark.filterwarnings("error::footsies_jax.checks.Note")
@pytest.mark.parametrize("name", WRAPPED)
def test_what_a_host_gives_is_the_clean_download(tmp_path, clean, name):
    (tmp_path / name).write_bytes(WRAPPED[name].encode())
    for got, want in zip(to_dataset(tmp_path), clean, strict=True):
        assert_array_equal(got, want)


def test_a_table_that_jspsych_wrote():
    replays = Replay.load_all(STORED / "jspsych.csv")
    assert [(r.details["participant"], r.details["round"]) for r in replays] == [
        ("Zoë", n) for n in (1, 2, 2)
    ]


@pytest.mark.parametrize(
    "text",
    [
        TEXT[:-1],
        f"{TEXT}\n{TEXT[:300]}",
        table((1, TEXT))[:-9],
        table((1, TEXT[:-1]), (2, TEXT)),
        table((1, TEXT)) + TEXT,
    ],
    ids=["json", "lines", "csv", "cell", "mixed"],
)
def test_a_damaged_file_is_not_read_in_part(tmp_path, text):
    (tmp_path / "cut.txt").write_text(text)
    with pytest.raises(ValueError, match=r"cut\.txt is damaged"):
        to_dataset(tmp_path)


def test_every_file_that_gives_no_round_is_named(tmp_path):
    write(tmp_path / "a.json", a_round("a"))
    others = {"._a.json": b"\0\5", "b.zip": b"PK\xff", "c.txt": b"caf\xe9", "metadata.json": b"{}"}
    for name, content in others.items():
        (tmp_path / name).write_bytes(content)
    (tmp_path / ".lock").touch()  # of `--save-replays`, so not the user's
    with pytest.warns(Note) as notes:
        assert len(to_dataset(tmp_path)[1]) == 2
    for name, note in zip(others, notes, strict=True):
        assert name in str(note.message)


def test_a_round_counts_once_and_a_participant_can_be_picked(tmp_path):
    first, second = (a_round("a", 3, id=name, participant="007") for name in "xy")
    write(tmp_path / "1.json", first, a_round("a", 1, id="y", participant="007"))
    write(tmp_path / "2.json", first, second)
    write(tmp_path / "3.json", a_round("a", 5, id="x", participant="7"))
    write(tmp_path / "4.json", a_round("no id"), a_round("no id"))
    assert len(to_dataset([tmp_path, tmp_path / "4.json"])[1]) == 2 * (3 + 3 + 5 + 1 + 1)
    assert len(to_dataset(tmp_path, participant="007")[1]) == 2 * (3 + 3)
    assert read_rounds([tmp_path], None, "7").decisions == 2 * 5


def test_imitation_names_the_ids_that_it_could_pick(footsies):
    with pytest.raises(SystemExit, match="did you mean 'Zoë'"):
        footsies("train", "imitation", STORED / "jspsych.csv", "--participant", "Zoe")


def test_a_dataset_takes_little_more_memory_than_it_holds(tmp_path):
    to_dataset(write(tmp_path / "a.json", a_round("compiles", 100)))
    path = write(tmp_path / "a.json", *[a_round("a", 100)] * 40)
    tracemalloc.start()
    obs, _ = to_dataset(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert obs.shape == (8000, 85) and obs.flags.writeable
    assert peak < 2 * obs.nbytes


@pytest.fixture
def replay(footsies, monkeypatch):
    """The command, with pages that are quick to make and hold only a player's name."""
    page = "<title>Footsies replay</title>{}".format
    monkeypatch.setattr(fj.view, "to_html", lambda replay, **_: page(replay.players[0].name))
    return lambda *args: footsies("replay", *args)


def test_a_round_is_chosen_by_its_number_and_gets_its_own_page(replay, tmp_path):
    write(
        tmp_path / "a.json",
        a_round("first", round=1),
        a_round("given up", round=2, result="abandoned"),
        a_round("second", round=2),
        a_round("third", round=3),
        a_round("another's third", round=3, participant="p8"),
    )
    write(tmp_path / "b.json", a_round("unnumbered"), a_round("the next"))
    for choice in ("a.json --round=1", "a.json --round=2", "a.json --entry=4", "b.json --round=2"):
        replay(*choice.split())
    with pytest.raises(SystemExit, match=r"--entry 4  round 3\n  --entry 5  participant 'p8'"):
        replay("a.json", "--round=3")
    with pytest.raises(SystemExit, match="no round 4"):
        replay("a.json", "--round=4")
    assert {path.stem: path.read_text().split(">")[-1] for path in tmp_path.glob("*.html")} == {
        "a-round-1": "first",
        "a-round-2": "second",
        "a-entry-4": "third",
        "b-round-2": "the next",
    }


@pytest.mark.parametrize("out", [[], ["--out=index.html"], ["--out=index.gif"]], ids=str)
def test_a_file_of_the_users_is_not_replaced(replay, tmp_path, out):
    write(tmp_path / "index.json", a_round("a"))
    theirs = [tmp_path / "index.html", tmp_path / "index.gif"]
    for path in theirs:
        path.write_text("<title>The lab</title>")
    with pytest.raises(SystemExit, match="another name with --out"):
        replay("index.json", *out)
    assert {path.read_text() for path in theirs} == {"<title>The lab</title>"}


@pytest.mark.slow
@pytest.mark.parametrize("out", ["a.html", "a.gif"])
def test_our_own_page_or_picture_is_replaced(footsies, tmp_path, out):
    shutil.copy(STORED / "replay.json", tmp_path)
    versions = set()
    for stop in (2, 3):
        footsies("replay", "replay.json", "--out", out, "--stop", stop, "--height", 120)
        versions.add((tmp_path / out).read_bytes())
    assert len(versions) == 2
