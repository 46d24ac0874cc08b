"""Probing for the dents that the true region has under its hull's edges.

A probe goes outward across an edge as far as the grid can, which gives a point of the true boundary
and its slope there. Between two probes, their tangents say how deep the boundary can dip. Probes
are added where such a dip would matter.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from quickflex_core.base.arrays import Floats
from quickflex_core.geometry import polygon
from quickflex_core.geometry.corners import corners
from quickflex_core.geometry.cuts import best_cut, clip
from quickflex_core.region import goals
from quickflex_core.region.firm.edge import STIFFNESS, Edge, Sample, Span
from quickflex_core.region.interval import Interval, Reached
from quickflex_core.region.multistart.starts import Multistart
from quickflex_core.region.support_points import following
from quickflex_core.solver.newton import NEAR_MU, WARM_MU

# Lengths as shares of the root of the hull's area.
_NEGLIGIBLE_DEPTH = 1.5e-4
_SHORTEST_EDGE = 1e-3
_WIDEST_SPACING = 0.3
_MOST_PROBES_AT_FIRST = 7
_ROUNDS = 6
_MOST_PARTS = 8
_MOST_SPREAD = 8  # how many probes a better branch may take over, one after the other


class _Probe(NamedTuple):
    edge: Edge
    along: float
    start: Floats
    mu: float


class Probing:
    """One interval's probing of a hull, which has at least three vertices.

    Where it is one layer of a larger region, that region's area says how finely to probe.
    """

    def __init__(
        self,
        interval: Interval,
        hull: Reached,
        multistart: Multistart,
        previous: Reached | None,
        region_area: float,
    ) -> None:
        self._interval, self._hull = interval, hull
        self._size_mva = max(polygon.area(hull.points), region_area) ** 0.5
        self.negligible_mva = max(_NEGLIGIBLE_DEPTH * self._size_mva, interval.resolution_mva)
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
        self._retried: set[tuple[int, int, int]] = set()
        self._probe(self._first_probes(previous))

    def _edge(self, k: int) -> Edge:
        length, states = float(self._lengths[k]), self._hull.states
        ends = [(0.0, states[k]), (length, states[(k + 1) % len(states)])]
        samples = [Sample(along, 0.0, math.nan, state) for along, state in ends]
        return Edge(self._hull.points[k], self._normals[k], length, self._curvatures[k], samples)

    @property
    def edges(self) -> list[Edge]:
        """Those that are probed, the longest first. The others are too short or cannot dip."""
        return list(self._edges.values())

    @property
    def dented(self) -> list[Edge]:
        """The edges under which the boundary dips, or may."""
        return [edge for edge in self.edges if edge.depth > self.negligible_mva]

    def side(self) -> list[Edge]:
        """In order, the edges that face as the longest one does: one whole side of the hull."""
        facing = self._normals @ self._normals[self._lengths.argmax()] > 0
        first = int(np.argmax(facing & ~following(facing, -1)))
        rows = [k % len(facing) for k in range(first, first + int(facing.sum()))]
        return [self._edges.setdefault(k, self._edge(k)) for k in rows]

    def convex_part(self, *, audit: bool) -> Floats:
        """The hull with each dent cut off by one straight line. It may be empty.

        With `audit`, the probes that place a cut are solved again from their neighbours, in case
        they have been following a branch of solutions that another has overtaken.
        """
        for round_ in range(_ROUNDS):
            edges = self.dented
            firm, probes = self._cut(edges, with_dips=False, audit=audit and round_ == 0)
            if not probes:
                break
            if self._is_late() or round_ == _ROUNDS - 1:
                firm, _ = self._cut(edges, with_dips=True, audit=False)
                break
            self._probe(probes)
        return firm[corners(firm, self._interval.resolution_mva)] if len(firm) else firm

    def split(self, spans: Iterable[tuple[Edge, Span, float]]) -> bool:
        """Probe each span into about so many parts. Returns whether there was any, and time."""
        probes = [
            _Probe(edge, along, edge.start_between(along), NEAR_MU)
            for edge, span, wanted in spans
            for parts in [min(max(math.ceil(wanted), 2), _MOST_PARTS)]
            for along in (span.left.along + span.width * k / parts for k in range(1, parts))
        ]
        if not probes or self._is_late():
            return False
        self._probe(probes)
        return True

    def retry_from_neighbours(self, margin_mva: float) -> None:
        """A probe stays on the branch of solutions that it starts on. Let the best ones spread."""
        for _ in range(_MOST_SPREAD):
            probes = []
            for edge in self.dented:
                for probe, other in edge.overtaken(margin_mva):
                    aim = edge.aim_and_reach(probe)[0]
                    # Rounded, so that a neighbour which was only solved again is no new start.
                    places = round(aim / margin_mva), round(other.height / margin_mva)
                    if (key := (id(edge), *places)) not in self._retried:
                        self._retried.add(key)
                        probes.append(_Probe(edge, aim, other.state, NEAR_MU))
            if not probes or self._is_late():
                return
            self._probe(probes, insist=False)

    def _is_late(self) -> bool:
        if self._interval.is_late:
            self.shortfall = self.shortfall or "the deadline came"
        return self._interval.is_late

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

    def _probe(self, probes: list[_Probe], *, insist: bool = True) -> None:
        if not probes:
            return
        edges, along, starts, mu = zip(*probes, strict=True)
        normals, origins = np.array([e.normal for e in edges]), np.array([e.start for e in edges])
        tangents, aimed = normals[:, ::-1] * [-1.0, 1.0], np.array(along)
        stiffness = STIFFNESS / np.array([edge.length for edge in edges])
        wanted = goals.farthest_on_line(origins + aimed[:, None] * tangents, normals, stiffness)
        solved = self._interval.solve(wanted, np.array(starts), np.array(mu), insist=insist)
        if insist and not solved.ok.all():
            self.shortfall = "some probes of the hull's edges failed from every start"
        landed = np.einsum("ij,ij->i", solved.points - origins, tangents)
        heights = np.einsum("ij,ij->i", solved.points - origins, normals)
        # The spring is stretched by just the boundary's slope.
        slopes = stiffness * (landed - aimed)
        found = zip(landed.tolist(), heights.tolist(), slopes.tolist(), solved.states, strict=True)
        for edge, ok, values in zip(edges, solved.ok, found, strict=True):
            if ok:
                edge.record(Sample(*values))

    def _cut(
        self, edges: list[Edge], *, with_dips: bool, audit: bool
    ) -> tuple[Floats, list[_Probe]]:
        """The hull without its dents, and the probes that are still needed to be sure of that."""
        firm, probes, negligible = self._hull.points, [], self.negligible_mva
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
                    aim = edge.aim_and_reach(sample)[0]
                    for other in (edge.samples[k - 1], edge.samples[k + 1]):
                        probes.append(_Probe(edge, aim, other.state, NEAR_MU))
        return firm, probes

    def reached(self) -> Reached:
        """The probes under the long or dented edges: starts for the next interval."""
        dented = self.dented
        edges = [edge for edge in self.edges if len(edge.samples) > (2 if edge in dented else 3)]
        points = [edge.points([sample[:2] for sample in edge.samples[1:-1]]) for edge in edges]
        states = [sample.state for edge in edges for sample in edge.samples[1:-1]]
        return Reached(
            np.concatenate([polygon.NO_POINTS, *points]),
            np.reshape(states, (-1, self._hull.states.shape[1])),
        )
