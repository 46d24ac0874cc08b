"""The example clients, as processes that know only the protocol."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.wire import DIAMOND, PATIENCE, at, message

from quickflex_agents.wire import Reply
from quickflex_core.region.result import Price

CLIENTS = Path(__file__).parents[3] / "examples" / "clients"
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


def test_the_python_client_finds_where_the_price_passes_its_own(publisher):
    script = CLIENTS / "tso_with_scipy.py"
    assert "quickflex_" not in script.read_text()
    assert setpoints_from([sys.executable, script], publisher).p_mw == pytest.approx(-0.5)


def test_the_python_client_takes_the_best_piece_and_not_the_gap(publisher):
    # At 80 a MWh, -0.3 MW costs 41 an hour and -0.6 MW costs 47; the gap's -0.5 MW would cost 35.
    firm = np.array([[0.5, -0.5], [2.0, 0.0], [0.5, 0.5]])
    pieces = [firm, np.array([[-0.6, 0.0]]), np.array([[0.0, 0.5], [-0.3, 0.2]])]
    command = [sys.executable, CLIENTS / "tso_with_scipy.py"]
    request = setpoints_from(command, publisher, firm=firm, pieces=pieces)
    assert (request.p_mw, request.q_mvar) == pytest.approx((-0.3, 0.2))


def test_the_node_client_asks_for_the_least_import(publisher, tmp_path):
    if not (shutil.which("node") and shutil.which("npm")):
        pytest.skip("Node.js and npm are not installed")
    for name in ("package.json", "least_import.js"):
        shutil.copy(CLIENTS / "node" / name, tmp_path)
    npm = ["npm", "install", "--no-audit", "--no-fund", "--prefer-offline", "--fetch-retries=0"]
    try:
        subprocess.run(npm, cwd=tmp_path, capture_output=True, timeout=PATIENCE, check=True)
    except subprocess.SubprocessError as error:
        pytest.skip(f"npm could not install the zeromq package: {error}")
    pieces = [0.9 * np.array(DIAMOND), np.array([[0.0, 1.0]])]
    request = setpoints_from(["node", tmp_path / "least_import.js"], publisher, pieces=pieces)
    assert (request.p_mw, request.q_mvar) == pytest.approx((-0.9, 0.0))
