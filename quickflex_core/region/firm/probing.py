"""The firm region: the hull, less the dents that the true region has under the hull's edges.

A probe goes outward across an edge as far as the grid can, which gives a point of the true boundary
and its slope there. Between two probes, their tangents say how deep the boundary can dip. Probes
are added where such a dip would reach into the firm region.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quickflex_core.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.geometry.cuts import best_cut, clip
from quickflex_core.region import goals
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.problem import Interval, Reached
from quickflex_core.region.support_points import following
from quickflex_core.solver.newton import NEAR_MU, WARM_MU

# Lengths as shares of the root of the hull's area.
_NEGLIGIBLE_DEPTH = 1.5e-4
_SHORTEST_EDGE = 1e-3
_WIDEST_SPACING = 0.3
_MOST_PROBES_AT_FIRST = 7
_ROUNDS = 6
# The spring that holds a probe to its line, per length of its edge.
_STIFFNESS = 50.0


class _Sample(NamedTuple):
    """A point of the true boundary, in the frame of an edge. The slope is NaN at a vertex."""

    along: float
    height: float
    slope: float
    state: Floats


@dataclass
class _Edge:
    start: Floats
    normal: Floats
    length: float
    curvature_per_mva: float  # the most that losses are expected to bend the boundary
    samples: list[_Sample]

    def points(self, along_and_height: list[tuple[float, float]]) -> Floats:
        a, b = self.normal
        return self.start + np.array(along_and_height) @ [[-b, a], [a, b]]

    def dips(self) -> list[tuple[float, float]]:
        """Between each pair of samples, the lowest point to be expected."""
        found = []
        for left, right in zip(self.samples, self.samples[1:], strict=False):
            width = right.along - left.along
            if width <= 1e-6 * self.length:
                continue
            chord = (right.height - left.height) / width
            falls, rises = chord - left.slope, right.slope - chord
            # Behind a corner of the boundary there may be a dent that no tangent shows.
            sag = self.curvature_per_mva * width**2 / 8
            if falls > 0 and rises > 0:
                run = width * rises / (falls + rises)
                found.append((left.along + run, left.height + run * left.slope))
                # These tangents fit one smooth dent, so a corner is less likely.
                sag = 0.4 * sag if 0.4 * sag > falls * run else 0.0
            else:
                sag = max([sag] + [bend * width / 2 for bend in (falls, rises) if bend > 0])
            if sag > 0:
                found.append((left.along + width / 2, (left.height + right.height) / 2 - sag))
        return found

    def start_between(self, along: float) -> Floats:
        """A state interpolated between the samples on either side."""
        after = min(max(sum(s.along < along for s in self.samples), 1), len(self.samples) - 1)
        left, right = self.samples[after - 1], self.samples[after]
        share = min(max((along - left.along) / max(right.along - left.along, 1e-300), 0.0), 1.0)
        return left.state + share * (right.state - left.state)


class _Probe(NamedTuple):
    edge: _Edge
    along: float
    start: Floats
    mu: float


class FirmSearch:
    """One interval's probing of a hull, which has at least three vertices."""

    def __init__(self, interval: Interval, hull: Reached, multistart: Multistart) -> None:
        self._interval, self._hull = interval, hull
        self._size_mva = polygon.area(hull.points) ** 0.5
        self._negligible_mva = max(_NEGLIGIBLE_DEPTH * self._size_mva, interval.resolution_mva)
        self._lengths = np.hypot(*(following(hull.points) - hull.points).T)
        self._normals = polygon.outward_normals(hull.points)
        curvatures = multistart.loss_curvatures_per_mva(self._normals)
        self._curvatures = curvatures.tolist()
        # Where losses only do harm and no limit of the grid binds, the boundary bulges outward.
        is_free = interval.problem.binds(hull.states).sum(axis=1) == 0
        bulges = (curvatures <= 0) & is_free & following(is_free)
        shortest = np.where(bulges, _WIDEST_SPACING, _SHORTEST_EDGE) * self._size_mva
        longest_first = np.argsort(-self._lengths)
        needs_probes = (self._lengths > shortest)[longest_first]
        self._edges = {k: self._edge(k) for k in longest_first[needs_probes].tolist()}
        self.shortfall = ""

    def _edge(self, k: int) -> _Edge:
        length, states = float(self._lengths[k]), self._hull.states
        ends = [(0.0, states[k]), (length, states[(k + 1) % len(states)])]
        samples = [_Sample(along, 0.0, math.nan, state) for along, state in ends]
        return _Edge(self._hull.points[k], self._normals[k], length, self._curvatures[k], samples)

    def run(self, previous: Reached | None, *, audit: bool) -> tuple[Floats, Reached]:
        """The firm polygon, and the probes under the dented edges: the next interval's starts.

        With `audit`, the probes that place a cut are solved again from their neighbours, in case
        they have been following a branch of solutions that another has overtaken.
        """
        self._probe(self._first_probes(previous))
        edges = list(self._edges.values())
        for round_ in range(_ROUNDS):
            edges = [edge for edge in edges if self._may_be_dented(edge)]
            firm, probes = self._cut(edges, with_dips=False, audit=audit and round_ == 0)
            if not probes:
                break
            if self._interval.is_late:
                self.shortfall = self.shortfall or "the deadline came"
            if self._interval.is_late or round_ == _ROUNDS - 1:
                firm, _ = self._cut(edges, with_dips=True, audit=False)
                break
            self._probe(probes)
        found = self._reached(edges)
        if len(firm) == 0:
            # A region as thin as a curve holds no polygon: offer a point that was reached.
            points = np.concatenate([found.points, self._hull.points])
            return points[[np.argmin(np.hypot(*(points - points.mean(axis=0)).T))]], found
        return firm[corners(firm, self._interval.resolution_mva)], found

    def _first_probes(self, previous: Reached | None) -> list[_Probe]:
        """Evenly spaced probes, each from the earlier one that is nearest, if any is near."""
        earlier: dict[int, list[tuple[float, Floats]]] = {k: [] for k in self._edges}
        if previous:
            for k, along, state in zip(
                *self._locate(previous.points), previous.states, strict=True
            ):
                earlier.get(k, []).append((along, state))
        probes = []
        for k, edge in self._edges.items():
            gaps = math.ceil(edge.length / (_WIDEST_SPACING * self._size_mva))
            gaps = min(max(gaps, 2), _MOST_PROBES_AT_FIRST + 1)
            spacing = edge.length / gaps
            for along in (spacing * step for step in range(1, gaps)):
                near = [each for each in earlier[k] if abs(each[0] - along) < spacing / 2]
                if near:
                    start = min(near, key=lambda each: abs(each[0] - along))[1]
                    probes.append(_Probe(edge, along, start, WARM_MU))
                else:
                    probes.append(_Probe(edge, along, edge.start_between(along), NEAR_MU))
        return probes

    def _locate(self, points: Floats) -> tuple[list[int], list[float]]:
        """The edge that each point is nearest to, and how far along it the point lies."""
        offsets = points[:, None] - self._hull.points
        heights = np.einsum("ijk,jk->ij", offsets, self._normals)
        along = np.einsum("ijk,jk->ij", offsets, self._normals[:, ::-1] * [-1.0, 1.0])
        owner = np.hypot(heights, along - np.clip(along, 0, self._lengths)).argmin(axis=1)
        return owner.tolist(), along[np.arange(len(points)), owner].tolist()

    def _probe(self, probes: list[_Probe]) -> None:
        if not probes:
            return
        edges, along, starts, mu = zip(*probes, strict=True)
        normals, origins = np.array([e.normal for e in edges]), np.array([e.start for e in edges])
        tangents, aimed = normals[:, ::-1] * [-1.0, 1.0], np.array(along)
        stiffness = _STIFFNESS / np.array([edge.length for edge in edges])
        wanted = goals.farthest_on_line(origins + aimed[:, None] * tangents, normals, stiffness)
        solved = self._interval.solve(wanted, np.array(starts), np.array(mu))
        if not solved.ok.all():
            self.shortfall = "some probes of the hull's edges failed from every start"
        landed = np.einsum("ij,ij->i", solved.points - origins, tangents)
        heights = np.einsum("ij,ij->i", solved.points - origins, normals)
        # The spring is stretched by just the boundary's slope.
        slopes = stiffness * (landed - aimed)
        found = zip(landed.tolist(), heights.tolist(), slopes.tolist(), solved.states, strict=True)
        for edge, ok, values in zip(edges, solved.ok, found, strict=True):
            if ok:
                self._record(edge, _Sample(*values))

    def _record(self, edge: _Edge, new: _Sample) -> None:
        """Add a sample. Of two that were aimed at one line, the one that got farther stays."""

        def aim_and_reach(sample: _Sample) -> tuple[float, float]:
            stretch = sample.slope * edge.length / _STIFFNESS
            return sample.along - stretch, sample.height - sample.slope * stretch / 2

        first, *inner, last = edge.samples
        if not inner:
            edge.samples.insert(1, new)
            return
        aim, reach = aim_and_reach(new)
        for old in inner:
            old_aim, old_reach = aim_and_reach(old)
            if abs(old_aim - aim) < 1e-6 * edge.length and old_reach >= reach:
                return
        inner = [old for old in inner if abs(aim_and_reach(old)[0] - aim) >= 1e-6 * edge.length]
        edge.samples = [first, *sorted([*inner, new], key=lambda sample: sample.along), last]

    def _may_be_dented(self, edge: _Edge) -> bool:
        heights = [sample.height for sample in edge.samples] + [dip[1] for dip in edge.dips()]
        return min(heights) < -self._negligible_mva

    def _cut(
        self, edges: list[_Edge], *, with_dips: bool, audit: bool
    ) -> tuple[Floats, list[_Probe]]:
        """The hull without its dents, and the probes that are still needed to be sure of that."""
        firm, probes, negligible = self._hull.points, [], self._negligible_mva
        for edge in edges:
            dips, known = edge.dips(), [sample[:2] for sample in edge.samples]
            dent = edge.points(known[:-1] + dips + known[-1:] if with_dips else known)
            a, b, c = best_cut(firm, dent, *edge.normal)
            firm = clip(firm, a, b, c)
            if dips:
                for (along, _), point in zip(dips, edge.points(dips).tolist(), strict=True):
                    if a * point[0] + b * point[1] < c - negligible:
                        probes.append(_Probe(edge, along, edge.start_between(along), NEAR_MU))
            if audit:
                touching = np.flatnonzero(dent[1:-1] @ [a, b] < c + negligible) + 1
                for k in touching.tolist():
                    sample = edge.samples[k]
                    aim = sample.along - sample.slope * edge.length / _STIFFNESS
                    for other in (edge.samples[k - 1], edge.samples[k + 1]):
                        probes.append(_Probe(edge, aim, other.state, NEAR_MU))
        return firm, probes

    def _reached(self, dented: list[_Edge]) -> Reached:
        long = [edge for edge in self._edges.values() if len(edge.samples) > 3]
        edges = {id(edge): edge for edge in dented + long if len(edge.samples) > 2}.values()
        points = [edge.points([sample[:2] for sample in edge.samples[1:-1]]) for edge in edges]
        states = [sample.state for edge in edges for sample in edge.samples[1:-1]]
        return Reached(
            np.concatenate([polygon.NO_POINTS, *points]),
            np.reshape(states, (-1, self._hull.states.shape[1])),
        )
