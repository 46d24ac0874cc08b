"""What a PV system delivers under a shape of irradiance, as the engine's own inverter has it."""

from __future__ import annotations

import numpy as np

from quickflex_core.base.arrays import Bools, Floats
from quickflex_core.io.opendss.script import Engine

_CUTS = ("%cutin", "%cutout")
_MOST_SAMPLES = 256  # of one system's response; between them it is taken as straight


def inverter_output(engine: Engine, name: str, factors: Floats) -> Floats:
    """Rows of kW and kvar: one for the snapshot, and one for each factor. It changes the system."""
    systems = engine.PVsystems
    systems.Name(name.partition(":")[2])
    irradiance, kva = systems.Irradiance(), systems.kVARated()
    cut_in_kw, cut_out_kw = (float(engine.Properties.Value(x)) * kva / 100 for x in _CUTS)

    def output(factor: float) -> tuple[float, float]:
        engine.Text.Command(f"edit pvsystem.{systems.Name()} irradiance={irradiance * factor}")
        return systems.kW(), systems.kvar()

    snapshot = output(1.0)
    panel_kw = engine.CktElement.AllVariableValues()[1]
    off = output(0.0)
    for cut in _CUTS:
        engine.Text.Command(f"edit pvsystem.{systems.Name()} {cut}=0")
    samples = np.unique(factors)
    if len(samples) > _MOST_SAMPLES:
        samples = np.linspace(samples[0], samples[-1], _MOST_SAMPLES)
    response = np.array([output(factor) for factor in samples.tolist()])
    running = np.column_stack([np.interp(factors, samples, each) for each in response.T])
    is_on = _is_on(panel_kw * np.r_[1.0, factors], cut_in_kw, cut_out_kw)[1:]
    return np.vstack([snapshot, np.where(is_on[:, None], running, off)])


def _is_on(panel_kw: Floats, cut_in_kw: float, cut_out_kw: float) -> Bools:
    """Between its cut-out and its cut-in, an inverter stays as it was. It begins by running."""
    is_decided = (panel_kw < cut_out_kw) | (panel_kw >= cut_in_kw)
    last = np.maximum.accumulate(np.where(is_decided, np.arange(len(panel_kw)), 0))
    return panel_kw[last] >= cut_out_kw
