"""`pyo`: the part of Pyomo that writes models, imported in a third of `pyomo.environ`'s time."""

from __future__ import annotations

import sys
from types import ModuleType

import scipy  # noqa: F401 - Pyomo must find it imported, or it would load the rest later

# Pyomo imports these only to have them at hand, and SciPy loads them at their first use anyway.
_UNUSED = ("scipy.stats", "scipy.integrate", "scipy.spatial")
_STAND_INS = {name: ModuleType(name) for name in _UNUSED if name not in sys.modules}
sys.modules.update(_STAND_INS)
try:
    import pyomo.common.dependencies  # noqa: F401
finally:
    for _name in _STAND_INS:
        del sys.modules[_name]

import pyomo.core as pyo  # noqa: E402

__all__ = ["pyo"]
