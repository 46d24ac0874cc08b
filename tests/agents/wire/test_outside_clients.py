"""The example clients, as processes that know only the protocol."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.outside_clients import setpoints_from
from support.wire import DIAMOND, PATIENCE

CLIENTS = Path(__file__).parents[3] / "examples" / "clients"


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
    pieces = [0.9 * np.array(DIAMOND), np.array([[-0.95, 0.0], [0.0, 1.0]])]
    request = setpoints_from(["node", tmp_path / "least_import.js"], publisher, pieces=pieces)
    assert (request.p_mw, request.q_mvar) == pytest.approx((-0.95, 0.0))
