"""Your own TSO in another process, in real time, with the sun from mosaik-pv.

pip install mosaik-csv mosaik-pv; python examples/mosaik/own_tso.py
"""

import sys
from pathlib import Path

import mosaik
import mosaik_api_v3

START = "2026-06-15 09:00:00"
SIMULATORS = {
    "CSV": {"python": "mosaik_csv:CSV"},
    "PV": {"python": "mosaik_components.pv.pvsimulator:PVSimulator"},
    "DSO": {"python": "quickflex_agents.simulators.dso:DsoSimulator"},
    "Feeder": {"python": "quickflex_agents.simulators.feeder:FeederSimulator"},
    "TSO": {"cmd": f'%(python)s "{Path(__file__).as_posix()}" %(addr)s', "posix": True},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}


class LeastImport(mosaik_api_v3.Simulator):
    """A TSO that asks for the corner with the least import."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["region", "setpoint"]}
        super().__init__({"type": "event-based", "models": {"Operator": model}})

    def create(self, num, model):
        return [{"eid": "operator", "type": model}]

    def step(self, time, inputs, max_advance):
        [region] = inputs["operator"]["region"].values()
        p_mw, q_mvar = min(region.get("firm", region["vertices"]))
        self.setpoint = {"p_mw": p_mw, "q_mvar": q_mvar}

    def get_data(self, outputs):
        return {"operator": {"setpoint": self.setpoint}}


def simulate(pace_seconds):
    """For each quarter-hour, by its second: the sun's power, the set point and the exchange."""
    from quickflex_agents.simulators import connect_dso

    with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
        datafile = str(Path(__file__).with_name("weather.csv"))
        weather = world.start("CSV", sim_start=START, datafile=datafile).Weather()
        panels = world.start("PV", start_date=START, step_size=900)
        pv = panels.PV(latitude=53.1, area=5000, efficiency=0.2, el_tilt=30, az_tilt=0)
        # The DSO forecasts with the same values that the feeder then runs on.
        grid = {"name": "north", "grid": "five_bus", "inputs": {"P[MW]": "sgen:*.max_p_mw"}}
        with world.group():
            dso = world.start("DSO", start=START, pace_seconds=pace_seconds).Dso(**grid)
            feeder = world.start("Feeder", start=START).Feeder(**grid)
            tso = world.start("TSO").Operator()
        outputs = world.start("Output")
        output = outputs.Dict()

        connect_dso(world, dso, feeder, tso)
        world.connect(weather, pv, "DNI[W/m2]")
        for entity in (dso, feeder, output):
            world.connect(pv, entity, "P[MW]")
        world.connect(tso, output, "setpoint")
        world.connect(feeder, output, "p_mw")

        world.run(until=3600, print_progress=False)
        return {
            second: {name: next(iter(sources.values())) for name, sources in values.items()}
            for second, values in outputs.get_dict(output.eid).items()
        }


if __name__ == "__main__" and sys.argv[1:]:  # mosaik starts the TSO with its own address
    mosaik_api_v3.start_simulation(LeastImport())
elif __name__ == "__main__":
    for second, values in simulate(pace_seconds=1.0).items():
        print(second, values)
