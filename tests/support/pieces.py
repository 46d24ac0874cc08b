"""Points of a firm region, and their replay at whole positions in pandapower's power flow."""

import numpy as np
import pandapower as pp
import shapely

from quickflex_core.geometry import polygon

REACH = 5e-4  # of the root of the hull's area; for a segment, of its longest chord
_POSITION = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}


def points_of(pieces, count, seed=0):
    """(point, whether its piece is a segment): corners, points on edges, and points inside."""
    random, found = np.random.default_rng(seed), []
    for k in range(count):
        piece = pieces[k % len(pieces)]
        corner, share = random.integers(len(piece)), random.random()
        point = piece[corner - 1] + share * (piece[corner] - piece[corner - 1])
        match k // len(pieces) % 4 if len(pieces) < count / 4 else random.integers(4):
            case 0:
                point = piece[corner]
            case 1:
                point = point + random.random() * (piece.mean(axis=0) - point)
        found.append((point, len(piece) < 3))
    return found


def union_of(pieces):
    return shapely.union_all([polygon.to_shape(piece) for piece in pieces])


def reactive_range_mvar(pieces):
    """The length of the Q axis that the pieces cover, gaps left out."""
    spans = [shapely.linestrings([[0, x[:, 1].min()], [0, x[:, 1].max()]]) for x in pieces]
    return shapely.union_all(spans).length


def replay(net, setpoints, positions, slack_pu=1e-6):
    """The exchange at these set points and positions. Fails if they break a limit of the net."""
    for name, (p_mw, q_mvar) in setpoints.items():
        table, label = _row(net, name, "quickflex_id")
        box = net[table].loc[label]
        if positions.get(name, 1):
            assert box.min_p_mw - 1e-6 <= p_mw <= box.max_p_mw + 1e-6, name
            assert box.min_q_mvar - 1e-6 <= q_mvar <= box.max_q_mvar + 1e-6, name
        else:
            assert (p_mw, q_mvar) == (0, 0), name
        for column, value in (("p_mw", p_mw), ("q_mvar", q_mvar), ("scaling", 1.0)):
            net[table].at[label, column] = value
    for name, position in positions.items():
        assert type(position) is int, name
        if name not in setpoints:
            table, label = _row(net, name, "quickflex_control")
            row = net[table].loc[label]
            low, high = (0, row.max_step) if table == "shunt" else (row.tap_min, row.tap_max)
            assert low <= position <= high, name
            net[table].at[label, _POSITION[table]] = position
    pp.runpp(net, numba=False)
    vm_pu = net.res_bus.vm_pu.drop(net.ext_grid.bus)
    assert not (vm_pu.sub(net.bus.max_vm_pu) > slack_pu).any()
    assert not (vm_pu.sub(net.bus.min_vm_pu) < -slack_pu).any()
    for table in ("line", "trafo", "trafo3w"):
        limit = net[table].get("max_loading_percent", 100.0)
        assert not (_loading_percent(net, table) > limit + 1e-3).any()
    return net.res_ext_grid[["p_mw", "q_mvar"]].to_numpy().sum(axis=0)


def _loading_percent(net, table):
    """An exported transformer's magnetising branch stands beside it, and is part of its current."""
    results = net[f"res_{table}"]
    if table != "trafo" or "part_of_trafo" not in net.shunt:
        return results.loading_percent
    drawn = net.res_shunt.p_mw + 1j * net.res_shunt.q_mvar
    ends = []
    for side in ("hv", "lv"):
        own = [
            drawn[(net.shunt.part_of_trafo == label) & (net.shunt.bus == bus)].sum()
            for label, bus in net.trafo[f"{side}_bus"].items()
        ]
        through = results[f"p_{side}_mw"] + 1j * results[f"q_{side}_mvar"]
        rated_ka = net.trafo.sn_mva / (3**0.5 * net.trafo[f"vn_{side}_kv"])
        ends.append(results[f"i_{side}_ka"] / rated_ka * abs(through + own) / abs(through))
    return 100 * np.fmax(*ends)


def _row(net, name, column):
    for table in ("load", "sgen", "storage", *_POSITION):
        if column in net[table] and (net[table][column] == name).any():
            return table, net[table].index[net[table][column] == name][0]
    table, _, label = name.partition(":")
    return table, int(label)


def worst_miss(tracker, region, net, count, every=1, **limits):
    """The worst miss of `count` points and of each vertex, as a share of what is allowed.

    Each point is disaggregated. One in `every`, and as many of the vertices, go through pandapower.
    """
    allowed = REACH * region.area**0.5, REACH * polygon.diameter(region.vertices)
    misses = [
        np.hypot(
            *(replay(net, region.setpoints[k], region.positions[k], **limits) - region.vertices[k])
        )
        / (allowed[0] or allowed[1])
        for k in range(0, len(region.vertices), every)
    ]
    for k, (point, is_segment) in enumerate(points_of(region.pieces, count)):
        result = tracker.disaggregate(*point)
        reached = [result.p_mw, result.q_mvar]
        if k % every == 0:
            reached = replay(net, result.setpoints, result.positions, **limits)
        misses.append(np.hypot(*(reached - point)) / allowed[is_segment])
    return max(misses)
