"""How the exchange of a grid with several infeeds is shared among them. Powers are P + jQ."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quickflex_core.base.arrays import Complexes, Floats

# For each infeed, by its id: p_mw, q_mvar, vm_pu and va_degree, as far as they are known.
AtInfeeds = Mapping[str, Mapping[str, float]]

# Across a region that is this much thinner than it is long, a fitted slope would be noise.
_THIN = 1e-2


def powers_in(infeeds: AtInfeeds) -> dict[str, tuple[float, float]]:
    """The (p_mw, q_mvar) of those that have one."""
    return {name: (x["p_mw"], x["q_mvar"]) for name, x in infeeds.items() if "p_mw" in x}


def voltages_in(infeeds: AtInfeeds) -> dict[str, tuple[float, float]]:
    """The (vm_pu, va_degree) of those that have one."""
    return {name: (x["vm_pu"], x["va_degree"]) for name, x in infeeds.items() if "vm_pu" in x}


def with_powers(powers: Mapping[str, Sequence[float]]) -> AtInfeeds:
    """The inverse of `powers_in`."""
    return {name: {"p_mw": p_mw, "q_mvar": q_mvar} for name, (p_mw, q_mvar) in powers.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class ThroughFlow:
    """How the infeeds' powers change with their voltages. Each matrix has a row for each power."""

    admittance_mva: Complexes  # of the grid, reduced to its infeeds, at 1 pu
    # What the loads and generators add to that, to first order.
    per_vm_pu: Complexes
    per_va_degree: Complexes

    def power_mva(self, voltages: Floats) -> Complexes:
        """At rows of [vm_pu, va_degree]. Only the difference between two such results counts."""
        vm_pu, va_degree = voltages.T
        phasors = vm_pu * np.exp(1j * np.radians(va_degree))
        linear = self.per_vm_pu @ vm_pu + self.per_va_degree @ va_degree
        return phasors * (self.admittance_mva @ phasors).conj() + linear

    def scaled(self, copies: int) -> ThroughFlow:
        """That of so many identical grids."""
        return ThroughFlow(**{key: copies * matrix for key, matrix in vars(self).items()})

    def to_dict(self) -> dict[str, Any]:
        """As JSON values, with each complex number as a pair."""
        return {key: np.dstack([x.real, x.imag]).tolist() for key, x in vars(self).items()}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> ThroughFlow:
        """The inverse of `to_dict`."""
        return cls(**{key: np.array(pairs) @ [1, 1j] for key, pairs in values.items()})


@dataclass(frozen=True, eq=False, kw_only=True)
class Split:
    """Each infeed's power as an affine function of their sum. Arrays have a row for each."""

    ids: tuple[str, ...]
    shares: Complexes  # the power is `shares @ [p_mw, q_mvar, 1]`
    error_mva: Floats  # the most that it is off at the region's edge
    voltages: Floats  # [vm_pu, va_degree], at which this holds
    through_flow: ThroughFlow | None = None  # None where the voltages are held
    edge: Complexes | None = None  # the powers that it was fitted to; they never leave the DSO

    @classmethod
    def fitted(
        cls, ids: Sequence[str], powers: Complexes, voltages: Floats, exact: Complexes
    ) -> Split:
        """The least-squares fit to these operating points, a row each, through `exact`."""
        moves = powers - exact
        total = moves.sum(axis=1)
        axes = np.column_stack([total.real, total.imag])
        # What the points do not tell is shared equally, so that the shares always add up.
        uneven = np.linalg.lstsq(axes, moves - total[:, None] / len(ids), rcond=_THIN)[0]
        slopes = uneven.T + np.array([1, 1j]) / len(ids)
        constant = exact - slopes @ [exact.sum().real, exact.sum().imag]
        return cls(
            ids=tuple(ids),
            shares=np.column_stack([slopes, constant]),
            error_mva=np.abs(moves - axes @ slopes.T).max(axis=0),
            voltages=voltages,
            edge=powers,
        )

    def also_at(self, own: complex, other: Mapping[str, Sequence[float]]) -> Split:
        """With the shares of P that lead from the sum `own` to each infeed's `other` P.

        Q keeps its fit: it is nearly free, so the cheapest way to share it can be anywhere.
        """
        assert self.edge is not None
        powers = np.array([complex(*other[name]) for name in self.ids])
        there = powers.sum()
        off_mw = (powers - self.shares @ [there.real, there.imag, 1.0]).real
        shares = self.shares + np.outer(off_mw / (there - own).real, [1.0, 0.0, -own.real])
        if np.abs(shares[:, 0].real - 0.5).max() > 1:  # no resource has such shares
            return self
        total = self.edge.sum(axis=1)
        fit = np.column_stack([total.real, total.imag, np.ones(len(total))]) @ shares.T
        return replace(self, shares=shares, error_mva=np.abs(self.edge - fit).max(axis=0))

    @classmethod
    def at(cls, infeeds: AtInfeeds) -> Split:
        """The split of one operating point. A change of the sum is shared equally."""
        rows = infeeds.values()
        powers = np.array([complex(x.get("p_mw", 0.0), x.get("q_mvar", 0.0)) for x in rows])
        voltages = np.array([[x.get("vm_pu", 1.0), x.get("va_degree", 0.0)] for x in rows])
        return cls.fitted(list(infeeds), powers[None], voltages, powers)

    def moved_to(self, infeeds: AtInfeeds) -> Split:
        """The split `at` another operating point, with this one's through-flow."""
        in_order = {name: infeeds[name] for name in self.ids}
        return replace(Split.at(in_order), through_flow=self.through_flow)

    def infeeds_at(self, p_mw: float, q_mvar: float) -> AtInfeeds:
        """Each infeed's power at a point of the region, with the voltage at which that holds."""
        powers = (self.shares @ [p_mw, q_mvar, 1.0]).tolist()
        return {
            name: {"p_mw": x.real, "q_mvar": x.imag, "vm_pu": vm_pu, "va_degree": va_degree}
            for name, x, (vm_pu, va_degree) in zip(
                self.ids, powers, self.voltages.tolist(), strict=True
            )
        }

    def scaled(self, copies: int) -> Split:
        """The split of so many identical grids."""
        through_flow = self.through_flow and self.through_flow.scaled(copies)
        shares, error_mva = self.shares * [1, 1, copies], copies * self.error_mva
        edge = None if self.edge is None else copies * self.edge
        return replace(
            self, shares=shares, error_mva=error_mva, through_flow=through_flow, edge=edge
        )

    def to_dict(self) -> dict[str, Any]:
        """As the JSON values `infeeds` and, if there is one, `through_flow`."""
        columns = (self.ids, self.shares, self.error_mva.tolist(), self.voltages.tolist())
        infeeds = [
            {"id": name, "p_mw": share.real.tolist(), "q_mvar": share.imag.tolist()}
            | {"error_mva": error_mva, "vm_pu": vm_pu, "va_degree": va_degree}
            for name, share, error_mva, (vm_pu, va_degree) in zip(*columns, strict=True)
        ]
        through = {"through_flow": self.through_flow.to_dict()} if self.through_flow else {}
        return {"infeeds": infeeds} | through

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Split:
        """The inverse of `to_dict`."""
        rows, through = values["infeeds"], values.get("through_flow")
        return cls(
            ids=tuple(x["id"] for x in rows),
            shares=np.array([np.array(x["p_mw"]) + 1j * np.array(x["q_mvar"]) for x in rows]),
            error_mva=np.array([x["error_mva"] for x in rows]),
            voltages=np.array([[x["vm_pu"], x["va_degree"]] for x in rows]),
            through_flow=ThroughFlow.from_dict(through) if through else None,
        )
