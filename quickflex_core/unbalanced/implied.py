"""The limits that a model needs: those that no others imply.

Along a uniform line with no load on it, each phasor is a fixed blend of those at the ends, so it is
within its limits if they are. At a dead end it is that of the junction, and of several conductors
in a row the weakest stands for all. Such a blend is linear in the ports' inputs. So if it holds for
some random inputs of full size, it holds for any, whatever the forecast.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from quickflex_core.base.arrays import Bools, Complexes, Floats, Ints
from quickflex_core.unbalanced.equations import Equations
from quickflex_core.unbalanced.reduction import Reduction

# How far a phasor may be from the blend that stands for it, with every element at twice its size.
_VOLTAGE_PU = 5e-5
_SHARE_OF_LIMIT = 2e-4
_SAMPLES = 12


class Needed(NamedTuple):
    """Rows of the gauges' tables."""

    phases: Ints
    conductors: Ints
    triples: Ints


def needed_limits(equations: Equations, reduction: Reduction) -> Needed:
    """The limits that keep all the others too."""
    gauges, network, z = equations.gauges, equations.network, _samples(equations)
    voltages = z[: equations.nodes]

    def bus_of(matrix: sparse.csr_array) -> Ints:
        return reduction.bus[matrix.indices[matrix.indptr[:-1]]]

    phases, bus = gauges.phases, bus_of(gauges.across)
    limits = list(zip(phases.number, phases.vm_min_pu, phases.vm_max_pu, strict=True))
    is_limited = (phases.vm_min_pu > 0) | np.isfinite(phases.vm_max_pu)
    chosen, across = reduction.is_kept[bus] & is_limited, gauges.across @ voltages
    own = _groups(np.flatnonzero(chosen), zip(bus, limits, strict=True))
    below = _groups(np.flatnonzero(is_limited), zip(reduction.anchor[bus], limits, strict=True))
    for key, rows in below.items():
        rows = rows + own.get(key, [])
        if not chosen[rows].all():
            chosen[rows] = _spanning(across[rows], chosen[rows], _VOLTAGE_PU, may_sag=True)

    conductors = gauges.conductors
    buses = (reduction.bus[network.parts[part].nodes] for part in conductors.part)
    anchors = [reduction.anchor[each[reduction.depth[each].argmax()]] for each in buses]
    shares = equations.loading @ z
    # Such as the charging current of a dead end, which no forecast changes.
    is_idle = abs(shares - shares[:, :1]).max(axis=1) < 1e-3 * (1 - abs(shares[:, 0]))
    numbers = network.conductor[equations.tree.node[conductors.terminal]]
    currents = _groups(np.flatnonzero(~is_idle), zip(anchors, numbers, strict=True))

    limit = gauges.triples.max_percent / 100
    anchors = reduction.anchor[bus_of(gauges.negative)].tolist()
    unbalances = _groups(np.flatnonzero(np.isfinite(limit)), anchors)
    negative = gauges.negative @ voltages / abs(gauges.positive @ voltages) / limit[:, None]
    return Needed(
        np.flatnonzero(chosen), _largest(shares, currents), _largest(negative, unbalances)
    )


def _groups(rows: Ints, keys: Iterable[Hashable]) -> dict[Hashable, list[int]]:
    groups, key_of = defaultdict(list), list(keys)
    for row in rows.tolist():
        groups[key_of[row]].append(row)
    return groups


def _largest(shares: Complexes, groups: dict[Hashable, list[int]]) -> Ints:
    """The phasors of each group whose magnitudes bound those of the others."""
    shares = shares * np.exp(-1j * np.angle(shares[:, :1]))  # a line's two ends have opposite signs
    found = []
    for rows in groups.values():
        points = np.vstack([np.zeros(shares.shape[1]), shares[rows]])
        chosen = _spanning(points, np.arange(len(points)) == 0, _SHARE_OF_LIMIT)
        found += [row for row, is_chosen in zip(rows, chosen[1:], strict=True) if is_chosen]
    return np.array(sorted(found), dtype=np.int64)


def _spanning(points: Complexes, given: Bools, tolerance: float, *, may_sag: bool = False) -> Bools:
    """`given`, and the farthest points besides, until each other one is on a chord between two."""
    chosen, distance = np.zeros(len(points), dtype=bool), np.full(len(points), np.inf)
    waiting = np.flatnonzero(given).tolist()
    while waiting or distance.max() > tolerance:
        new = waiting.pop() if waiting else int(distance.argmax())
        chosen[new], distance[new] = True, 0.0
        if len(rows := np.flatnonzero(distance > tolerance)):
            misses = _misses(points[rows], points[new], points[chosen], may_sag)
            distance[rows] = np.minimum(distance[rows], misses)
    return chosen


def _misses(points: Complexes, start: Complexes, ends: Complexes, may_sag: bool) -> Floats:
    """How far each point is, in its worst sample, from the nearest of some chords."""
    chords, offsets = ends - start, points - start
    lengths = (abs(chords) ** 2).sum(axis=1) + 1e-300
    along = np.clip((offsets @ chords.conj().T).real / lengths, 0, 1)[:, :, None]
    misses = abs(offsets[:, None] - along * chords)
    if may_sag:  # the middle of a chord is nearer to zero than its ends
        misses += along * (1 - along) / 2 * (chords * np.exp(-1j * np.angle(start))).imag ** 2
    return misses.max(axis=2).min(axis=1)


def _samples(equations: Equations) -> Complexes:
    """Solutions z of the network's equations. In the first, every element draws its full size."""
    grid, unknowns = equations.grid, equations.unknowns
    factors = splu(sparse.csc_array(equations.matrix[:, :unknowns], dtype=complex))
    inputs = np.zeros((equations.ports, _SAMPLES), dtype=complex)
    inputs[equations.sources] = [[complex(*u)] for u in equations.source_inputs(grid.vm_pcc_pu)]

    def solved() -> Complexes:
        return np.vstack([factors.solve(-equations.matrix[:, unknowns:] @ inputs), inputs])

    elements, random = grid.elements, np.random.default_rng(0)
    box = np.abs([elements.min_p_mw, elements.max_p_mw, elements.min_q_mvar, elements.max_q_mvar])
    reach_mva = np.where(elements.flexible, box.max(axis=0), 0)
    size_mva = np.maximum(np.hypot(elements.p_mw, elements.q_mvar), reach_mva)
    # A forecast may give power to an element that has none in the file.
    size_mva[size_mva == 0] = size_mva.max(initial=0) or grid.base_mva
    shares = [equations.connections[row].leg_share for row in equations.leg_row.tolist()]
    sizes = np.full(equations.ports, 0.05)  # of a tap's change in voltage
    sizes[equations.loads] = size_mva[equations.leg_row] * shares / grid.base_mva
    sizes[equations.banks], sizes[equations.draws] = abs(equations.bank_pu), 0.0
    idle = np.angle(equations.probes @ solved()[:, 0])
    # The ports of one phase mostly move together, as they do when the sun comes out.
    phase = np.round(idle * 3 / np.pi).astype(int) % 6
    turns = random.random((6, _SAMPLES))[phase] + 0.2 * random.random(inputs.shape)
    turns[:, 0] = 0.0
    drawn = 2 * sizes[:, None] * np.exp(1j * (idle[:, None] + 2 * np.pi * turns))
    drawn[equations.sources] = 0.0
    inputs += drawn
    return solved()
