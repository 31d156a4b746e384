"""What JAX is told on joining other processes. Nothing here opens a socket."""

import socket

import jax
import pytest

from footsies_jax import checks
from footsies_jax.training.runs.hosts import BIND_VARIABLE, Hosts

pytestmark = pytest.mark.filterwarnings("error::footsies_jax.checks.Note")


@pytest.fixture
def join(monkeypatch):
    """Joins as process 0, on a machine where every name is at `address`."""

    def run(coordinator, address):
        told = {}
        monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **more: told.update(more))
        monkeypatch.setattr(jax.config, "update", told.__setitem__)
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [(2, 1, 6, "", (address, 0))])
        Hosts(coordinator=coordinator, num_processes=2, process_id=0).join()
        return told

    monkeypatch.delenv(BIND_VARIABLE, raising=False)
    return run


def test_it_listens_at_the_coordinators_address_and_keeps_no_cache(join):
    told = join("node:1234", "192.0.2.1")
    assert told["coordinator_bind_address"] == "node:1234"
    assert told["jax_enable_compilation_cache"] is False


def test_the_variable_chooses_where_to_listen(join, monkeypatch):
    monkeypatch.setenv(BIND_VARIABLE, "192.0.2.7:1234")
    assert join("node:1234", "127.0.1.1")["coordinator_bind_address"] == "192.0.2.7:1234"


def test_a_name_that_is_loopback_in_disguise_is_explained(join):
    join("localhost:1234", "127.0.0.1")
    with pytest.warns(checks.Note, match=f"other hosts cannot join.*{BIND_VARIABLE}"):
        join("node:1234", "127.0.1.1")
