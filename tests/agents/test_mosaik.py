"""The agents in other people's mosaik scenarios."""

import runpy
import time

import mosaik
import mosaik_api_v3
import pytest
from mosaik.starters import PythonStarter
from support.manual import ROOT

from quickflex_agents.simulators import connect_dso
from quickflex_core.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore:A connection between the non-persistent")

START = "2026-06-15 00:00:00"
OURS = {
    name: {"python": f"quickflex_agents.simulators.{name.lower()}:{name}Simulator"}
    for name in ("Dso", "Feeder", "Tso")
}
OUTPUT = {"Output": {"python": "mosaik.basic_simulators:OutputSimulator"}}


class Once(mosaik_api_v3.Simulator):
    """Says its values at the start, and never again."""

    def __init__(self):
        model = {"public": True, "params": ["values"], "attrs": ["load:*.scale", "P[kW]", "P"]}
        super().__init__({"type": "event-based", "models": {"News": model}})

    def create(self, num, model, values):
        self.values = values
        return [{"eid": "news", "type": model}]

    def step(self, time, inputs, max_advance):
        return None

    def get_data(self, outputs):
        return {"news": self.values}


def simulate(values, name="north", connect=connect_dso, **keys):
    """The set points, the exchanges and the region's most import, in two intervals."""
    with mosaik.World(OURS | OUTPUT, skip_greetings=True, configure_logging=False) as world:
        news = world.start(PythonStarter(Once), "Once").News(values=values)
        world.set_initial_event("Once")
        with world.group():
            dso = world.start("Dso", start=START).Dso(name=name, grid="five_bus", **keys)
            feeder = world.start("Feeder", start=START).Feeder(name=name, grid="five_bus", **keys)
            tso = world.start("Tso", start=START).Tso(grid="case9", buses={"north": 4})
        connect(world, dso, feeder, tso)
        output = (outputs := world.start("Output")).Dict()
        for entity in (dso, feeder):
            world.connect(news, entity, *values)
        for entity, attribute in (
            (tso.children[0], "p_set_mw"),
            (feeder, "p_mw"),
            (dso, "p_max_mw"),
        ):
            world.connect(entity, output, attribute)
        world.run(until=1800, print_progress=False)
        rows = outputs.get_dict(output.eid).values()
        return {key: [x for row in rows for x in row[key].values()] for key in next(iter(rows))}


def test_an_event_s_value_holds_for_the_dso_and_the_feeder():
    found = simulate({"load:*.scale": 0.4})
    assert found["p_mw"] == pytest.approx(found["p_set_mw"], abs=1e-4)
    assert found["p_max_mw"] == pytest.approx([0.4 * 2.5] * 2, abs=0.1)


def test_an_attribute_is_mapped_with_its_unit_or_else_named(caplog):
    inputs = {"P[kW]": {"to": ["load:2.p_mw", "load:3.p_mw"], "normalise": -2}}
    plain, mapped = simulate({"P": 7}), simulate({"P[kW]": -400}, inputs=inputs)
    warned = [each.getMessage() for each in caplog.records if each.name == "quickflex_core"]
    assert sum("'north': the input 'P' is no forecast column" in text for text in warned) == 2
    assert "P[kW]" not in caplog.text
    assert mapped["p_mw"] == pytest.approx(mapped["p_set_mw"], abs=1e-4)
    assert plain["p_max_mw"][0] - mapped["p_max_mw"][0] == pytest.approx(0.8 + 0.6 - 0.4, abs=0.15)
    with pytest.raises(InputError, match=r"inputs\['P\[kW\]'\]: kW is no factor"):
        simulate({"P[kW]": 1}, inputs={"P[kW]": "load:*.scale"})


def test_a_name_in_another_letter_case_is_told_at_once():
    with pytest.raises(InputError, match=r"expects the DSOs 'north', and this one is 'North'"):
        simulate({"P": 1}, "North")
    with pytest.raises(InputError, match=r"expected DSO 'north' .* heard 'North'"):
        simulate({"P": 1}, "North", lambda *ends: connect_dso(*ends[:3], ends[3].children[0]))


def test_the_example_with_a_tso_in_another_process_keeps_its_pace(monkeypatch):
    pytest.importorskip("mosaik_components.pv")
    from quickflex_agents.dso import DsoAgent

    began, announce = [], DsoAgent.announce
    monkeypatch.setattr(
        DsoAgent, "announce", lambda *given: began.append(time.monotonic()) or announce(*given)
    )
    rows = runpy.run_path(str(ROOT / "examples/mosaik/own_tso.py"))["simulate"](0.5)
    assert list(rows) == [0, 900, 1800, 2700] and began[3] - began[0] > 1.49
    for row in rows.values():
        assert row["p_mw"] == pytest.approx(row["setpoint"]["p_mw"], abs=1e-4)
        assert row["p_mw"] == pytest.approx(2.5 - 2 * row["P[MW]"], abs=0.15)
    assert rows[900]["P[MW]"] > 0.3
