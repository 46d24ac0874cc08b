"""One programme made of compiled models, any of which may stand in it many times.

The objective is the sum of theirs. They are linked by variables that a part borrows from an earlier
one. A model is translated and differentiated once, however often it stands there.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import casadi
import numpy as np

from quickflex_core.base.arrays import Floats, Ints
from quickflex_core.solver.compiled import Bounds, Programme, Shape

# Only x is differentiated by, and a call's derivatives come from the model's own sparse Jacobian.
_CALLED = {"is_diff_in": [True, False, False], "jac_penalty": 0}


class Part(NamedTuple):
    """A model, and where its variables, parameters, numbers and constraints stand in the whole."""

    model: Programme
    x: Ints
    p: Ints
    numbers: Ints
    g: Ints


class JoinedModel:
    """`borrowed` gives, for each part, the variables that are another's: (its part, its index).

    A borrowed variable has no bounds of its own.
    """

    def __init__(
        self, models: Sequence[Programme], borrowed: Sequence[Mapping[int, tuple[int, int]]]
    ) -> None:
        self.parts: list[Part] = []
        self._is_own, ends = [], np.zeros(4, dtype=np.int64)
        for model, links in zip(models, borrowed, strict=True):
            self._is_own.append(is_own := ~np.isin(np.arange(len(model.x0)), list(links)))
            sizes = [is_own.sum(), len(model.p0), len(model.numbers), len(model.is_equality)]
            x = ends[0] + is_own.cumsum() - 1
            x[list(links)] = [self.parts[part].x[index] for part, index in links.values()]
            self.parts.append(Part(model, x, *map(np.arange, ends[1:], (ends + sizes)[1:])))
            ends += sizes
        self.x0 = self._of_own([model.x0 for model in models])
        self.p0 = np.concatenate([model.p0 for model in models])
        self.numbers = np.concatenate([model.numbers for model in models])
        self.is_equality = np.concatenate([model.is_equality for model in models])
        self.controls_last = any(model.controls_last for model in models)
        self.digest = b"".join(part.model.digest + part.x.tobytes() for part in self.parts)
        self.constant_bounds = self._joined([model.constant_bounds for model in models])

    def bounds(self, p: Floats) -> Bounds:
        """The bounds at these parameter values."""
        return self._joined([part.model.bounds(p[part.p]) for part in self.parts])

    def shape(self, *, with_numbers: bool = False) -> Shape:
        """The programme in CasADi, as calls to one function for each model."""
        if len(self.parts) == 1:
            return self.parts[0].model.shape(with_numbers=with_numbers)
        x, p = casadi.MX.sym("x", len(self.x0)), casadi.MX.sym("p", len(self.p0))
        numbers = casadi.MX.sym("number", 0 if with_numbers else len(self.numbers))
        functions, results = {}, []
        for model, *places, _ in self.parts:
            if model not in functions:
                shape = model.shape(with_numbers=with_numbers)
                functions[model] = casadi.Function("part", shape[:3], shape[3:], _CALLED)
            inputs = zip((x, p, numbers), places, strict=True)
            results.append(
                functions[model](*(y[at.tolist()] if y.numel() else y for y, at in inputs))
            )
        objectives, g = zip(*results, strict=True)
        return Shape(x, p, numbers, sum(objectives), casadi.vertcat(*g))

    def _of_own(self, values: Sequence[Floats]) -> Floats:
        return np.concatenate(values)[np.concatenate(self._is_own)]

    def _joined(self, bounds: Sequence[Bounds]) -> Bounds:
        lbx, ubx, lbg, ubg = zip(*bounds, strict=True)
        return Bounds(self._of_own(lbx), self._of_own(ubx), *map(np.concatenate, (lbg, ubg)))


def parts_of(model: Programme) -> list[Part]:
    """A joined model's parts. Any other model is its own only part."""
    return (model if isinstance(model, JoinedModel) else JoinedModel([model], [{}])).parts
