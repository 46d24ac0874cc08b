"""QuickFlex's agents in a mosaik scenario of your own, fed by mosaik-csv."""

from pathlib import Path

import mosaik

from quickflex_agents.simulators import connect_dso

START = "2026-06-15 00:00:00"
SIMULATORS = {
    "CSV": {"python": "mosaik_csv:CSV"},
    "DSO": {"python": "quickflex_agents.simulators.dso:DsoSimulator"},
    "TSO": {"python": "quickflex_agents.simulators.tso:TsoSimulator"},
    "Feeder": {"python": "quickflex_agents.simulators.feeder:FeederSimulator"},
    "Output": {"python": "mosaik.basic_simulators:OutputSimulator"},
}


def simulate():
    """For each quarter-hour, by its second: the region's range, the set point and the exchange."""
    with mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False) as world:
        datafile = str(Path(__file__).with_name("loads.csv"))
        loads = world.start("CSV", sim_start=START, datafile=datafile).Data()
        # Region, set point and delivery are one same-time loop, so these three share a group.
        with world.group():
            dso = world.start("DSO", start=START).Dso(name="north", grid="ieee13")
            feeder = world.start("Feeder", start=START).Feeder(name="north", grid="ieee13")
            tso = world.start("TSO", start=START).Tso(grid="case9", buses={"north": 4})
        [connection] = tso.children
        outputs = world.start("Output")
        output = outputs.Dict()

        world.connect(loads, dso, "load:*.scale")
        world.connect(loads, feeder, "load:*.scale")
        connect_dso(world, dso, feeder, tso)
        world.connect(dso, output, "p_min_mw", "p_max_mw")
        world.connect(connection, output, "p_set_mw")
        world.connect(feeder, output, "p_mw")

        world.run(until=3600, print_progress=False)
        return {
            second: {name: next(iter(sources.values())) for name, sources in values.items()}
            for second, values in outputs.get_dict(output.eid).items()
        }


if __name__ == "__main__":
    for second, values in simulate().items():
        print(second, {name: round(value, 3) for name, value in values.items()})
