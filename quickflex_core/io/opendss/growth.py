"""By how much the loads have grown in the circuit's year. The engine tells only by solving."""

from __future__ import annotations

from functools import lru_cache

from quickflex_core.io.opendss.script import Engine, borrowed_circuit


def load_multiplier(engine: Engine, name: str) -> float:
    """What multiplies a load's own kW in a snapshot. The load becomes the active element."""
    loads, solution = engine.Loads, engine.Solution
    loads.Name(name.partition(".")[2])
    multiplier = 1.0 if loads.Status() else solution.LoadMult()
    if not solution.Year():
        return multiplier
    shape = ""
    if own := loads.Growth():
        engine.Basic.SetActiveClass("growthshape")
        engine.ActiveClass.Name(own)
        shape = " ".join(f"{x}={engine.Properties.Value(x)}" for x in ("npts", "year", "mult"))
        loads.Name(name.partition(".")[2])
    return multiplier * _growth(solution.Year(), solution.PctGrowth(), shape)


@lru_cache
def _growth(year: int, percent: float, shape: str) -> float:
    """The power of a load of 1 kW that is alone at a source."""
    commands = ["new circuit.alone basekv=10", "new load.one bus1=sourcebus kv=10 kw=1 kvar=0"]
    if shape:
        commands += [f"new growthshape.own {shape}", "load.one.growth=own"]
    commands.append(f"set %growth={percent} year={year}")
    with borrowed_circuit("the loads' growth", commands) as engine:
        engine.Circuit.SetActiveElement("load.one")
        return round(sum(engine.CktElement.Powers()[::2]), 9)
