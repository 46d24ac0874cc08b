"""Three-phase regions, and what the OpenDSS engine makes of their set points."""

import json

import numpy as np
import shapely
from support.circuits import write_circuit

from quickflex_core.io.opendss.replay import EngineReplay
from quickflex_core.io.prepare import prepare_grid

CASES = ("ieee13_a", "ieee37_a", "ieee123_a", "eulv_a")
# The miss at the source as a share of the root of the area, and the excess over each kind of limit.
ALLOWED = {"exchange": 1e-3, "vm_pu": 2e-4, "loading": 1e-3, "unbalance_percent": 5e-3}

# One on all the phases of bus b, and one on a single phase.
GENERATORS = [
    {"id": "sgen:b", "bus": "b", "max_p_mw": 2, "rating_mva": 2.2},
    {"id": "sgen:a", "bus": "a", "phases": 2, "max_p_mw": 1, "rating_mva": 1},
]


def small_feeder(folder, body, *more_resources, **options):
    """One of the small circuits, with two generators that its limits hold back."""
    usual = {"pcc": "sub", "vm_max_pu": 1.05, "resources": [*GENERATORS, *more_resources]}
    return prepare_grid(write_circuit(folder, body), usual | options)


def open_case(data_dir, name):
    """A published feeder with flexible generators, and a separate model's region of it."""
    folder = data_dir / "three_phase" / name
    reference = json.loads((folder / "region.json").read_text())
    options = dict(zip(("vm_min_pu", "vm_max_pu"), reference["band_pu"], strict=True))
    options["resources"] = str(folder / "resources.csv")
    return prepare_grid(folder / "flex.dss", options), reference


def worst_replay(tracker, region, edge_points=0):
    """Over the vertices, and so many points on the edge of each firm piece: see `ALLOWED`."""
    trials = list(zip(region.vertices, region.setpoints, region.positions, strict=True))
    for piece in region.pieces if edge_points else ():
        along = np.arange(edge_points) / edge_points
        edge = shapely.LineString([*piece, piece[0]]).interpolate(along, normalized=True)
        for point in shapely.get_coordinates(edge):
            found = tracker.disaggregate(*point)
            trials.append((point, found.setpoints, found.positions))
    engine, worst = EngineReplay(tracker.grid), dict.fromkeys(ALLOWED, 0.0)
    for (p_mw, q_mvar), setpoints, positions in trials:
        flow = engine.solve(None, setpoints, positions)
        miss = np.hypot(flow.p_mw - p_mw, flow.q_mvar - q_mvar) / region.area**0.5
        worst["exchange"] = max(worst["exchange"], miss)
        for each in flow.violations(tracker.grid, 0.0):
            worst[each.quantity] = max(worst[each.quantity], each.excess)
    return worst


def assert_replays(tracker, region, edge_points=0):
    assert region.status == "ok" and region.area > 0
    worst = worst_replay(tracker, region, edge_points)
    assert all(worst[name] <= most for name, most in ALLOWED.items()), worst
