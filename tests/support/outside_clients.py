"""Driving a client that runs as a process of its own."""

import json
import subprocess

import numpy as np
import pytest
from support.wire import DIAMOND, PATIENCE, at, message

from quickflex_agents.wire import Reply
from quickflex_core.contract.price import Price

# Export costs the DSO 50 a MWh down to -0.5 MW, and 200 beyond.
PRICE = Price(p_mw=1, q_mvar=0, cost_per_h=0, planes=np.array([[-50, 0, 50], [-200, 0, -25.0]]))


def setpoints_from(command, publisher, **changes):
    """What a client that joins late asks for in three intervals, one of them infeasible."""
    offer = {"firm": 0.9 * np.array(DIAMOND), "price": PRICE} | changes
    publisher.publish(message(interval=0, **offer))
    process = subprocess.Popen([*command, publisher.endpoint], stdout=subprocess.PIPE)
    try:
        first = publisher.next_request(PATIENCE)
        first.answer(Reply(accepted=True))
        publisher.publish(message(interval=1, vertices=[], status="infeasible"))
        publisher.publish(message(interval=2, vertices=[[0.3, 0.1]]))
        second = publisher.next_request(PATIENCE)
        second.answer(Reply.refused("too late"))
        publisher.close()
        output, _ = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    assert process.returncode == 0
    assert [json.loads(line)["accepted"] for line in output.splitlines()] == [True, False]
    assert (first.request.time, second.request.time) == (at(0), at(2))
    assert (second.request.p_mw, second.request.q_mvar) == pytest.approx((0.3, 0.1))
    return first.request
