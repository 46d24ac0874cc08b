"""Fixtures for the tests that open sockets."""

import pytest
import zmq

from quickflex_agents.wire import Publisher
from quickflex_agents.wire.logs import LOGGER


@pytest.fixture
def context():
    """For plain sockets, which use nothing of ours."""
    context = zmq.Context()
    context.linger = 0
    yield context
    context.destroy(linger=0)


@pytest.fixture
def publisher():
    with Publisher(dsos=["north", "south"], accepts=["setpoint"]) as publisher:
        yield publisher


@pytest.fixture(autouse=True)
def events_reach_caplog(monkeypatch):
    """A command that ran in this process has sent the log elsewhere."""
    monkeypatch.setattr(LOGGER, "handlers", [])
    monkeypatch.setattr(LOGGER, "propagate", True)
