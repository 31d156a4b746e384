"""Policy files that were not written by `save`, and must be refused before they do harm."""

import json

import numpy as np
import pytest
import safetensors.numpy
from helpers import network_policy

from footsies_jax.agents import load, mix, save, tempered
from footsies_jax.agents.opening import Opened, Opening
from footsies_jax.checks import FootsiesError


def part(name, **fields):
    return {"call": {"part": name}, "args": [], "kwargs": fields}


def array(name, dtype="float32"):
    return {"array": name, "dtype": dtype, "static": False}


def write(path, recipe, **arrays):
    header = {"format": "footsies-jax policy", "version": 2, "env": None, "code": {}}
    metadata = {"footsies_jax": json.dumps(header | {"policy": recipe})}
    safetensors.numpy.save_file({k: np.float32(v) for k, v in arrays.items()}, path, metadata)
    return path


def test_a_file_written_by_hand_opens(tmp_path):
    path = write(tmp_path / "policy", part("fixed", fixed_logits=array("w")), w=range(6))
    assert load(path).logits((), np.zeros(85))[1].tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("dtype", ["(1000,)float32", "U1000", "V1000", "f4,f4", "O", "float64"])
def test_an_array_cannot_grow_through_its_type(tmp_path, dtype):
    path = write(tmp_path / "policy", part("fixed", fixed_logits=array("w", dtype)), w=range(6))
    with pytest.raises(FootsiesError, match="damaged: an array of float32 is said to be of"):
        load(path)


def test_an_array_cannot_be_repeated(tmp_path):
    members = {"tuple": [part("fixed", fixed_logits=array("w"))] * 2}
    mixture = part("mixture", members=members, weights=array("p"))
    with pytest.raises(FootsiesError, match="used twice"):
        load(write(tmp_path / "policy", mixture, w=range(6), p=[1, 1]))


BOT = part("bot", config=part("game"))
WRAPPERS = {
    "opened": lambda inner: part(
        "opened", opening=part("opening", action=1, steps=1), policy=inner
    ),
    "as an opening": lambda inner: part("opened", opening=inner, policy=BOT),
    "tempered": lambda inner: part("tempered", policy=inner, temperature=1.0),
    "mixed": lambda inner: part("mixture", members={"tuple": [inner]}, weights={"list": [1.0]}),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_no_wrapper_hides_a_fault(tmp_path, wrapper):
    crowd = part("mixture", members={"tuple": [BOT] * 257}, weights=array("w"))
    broken = part("fixed", fixed_logits=array("w"))
    for inner, numbers, message in [
        (crowd, np.ones(257), "from 1 to 256"),
        (broken, [np.nan] * 6, "finite"),
    ]:
        with pytest.raises(FootsiesError, match=message):
            load(write(tmp_path / "policy", WRAPPERS[wrapper](inner), w=numbers))


def test_weights_that_are_not_finite_are_not_saved_within_other_policies(tmp_path):
    policy = network_policy()
    policy.params["params"]["policy"]["bias"][0] = np.nan
    with pytest.raises(FootsiesError, match="not finite"):
        save(Opened(Opening(1, 1), mix([tempered(policy, 2)])), tmp_path / "policy")


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        (part("opening", action=1, steps={"list": [0] * 70_000}), "number of arrays"),
        (part("fixed", fixed_logits={"list": ["", "text that NumPy would pad"]}), "no array"),
        (part("mixture", members=array("empty"), weights=1), "over 2,048 policies"),
    ],
    ids=["numbers", "text", "rows"],
)
def test_what_is_cheap_to_write_is_not_dear_to_read(tmp_path, recipe, message):
    with pytest.raises(FootsiesError, match=message):
        load(write(tmp_path / "policy", recipe, empty=np.zeros((10**6, 0))))
