"""A small feeder for the tests of users' tables."""

import numpy as np

from quickflex_core.forecast.reading import read_forecast
from quickflex_core.grid.model import Branches, Buses, Elements, Grid


def feeder():
    """PCC 1 - 2 - 3 - 4, with a long spur 2 - 5 that ends in a line open at its far end."""
    return Grid(
        name="feeder",
        base_mva=10.0,
        buses=Buses(
            ids=("bus:1", "bus:2", "bus:3", "bus:4", "bus:5", "open end"),
            vn_kv=20.0,
            vm_min_pu=0.9,
            vm_max_pu=1.1,
            auxiliary=[False] * 5 + [True],
        ),
        branches=Branches(
            ids=[f"line:{number}" for number in range(5)],
            from_bus=[0, 1, 2, 1, 4],
            to_bus=[1, 2, 3, 4, 5],
            r_pu=[0.01, 0.01, 0.01, 0.05, 0.01],
            x_pu=0.01,
            limit_from_pu=1.0,
            limit_to_pu=1.0,
        ),
        elements=Elements(
            ids=("load:0", "load:7", "sgen:0", "sgen:2"),
            kind=["load", "load", "generator", "generator"],
            bus=[2, 3, 3, 4],
            p_mw=[1.0, 2.0, 0.5, 3.0],
            q_mvar=[0.2, 0.4, 0.0, 0.1],
            flexible=[False, True, False, True],
            min_p_mw=[-np.inf, 1.0, -np.inf, 0.0],
            max_p_mw=[np.inf, 2.5, np.inf, 3.0],
            min_q_mvar=[-np.inf, 0.2, -np.inf, -1.0],
            max_q_mvar=[np.inf, 0.5, np.inf, 1.0],
        ),
        pcc=0,
        node_of_bus={str(node + 1): node for node in range(5)},
    )


FEEDER = feeder()


def read(folder, content, **options):
    """The forecast in some text or bytes, for the small feeder."""
    path = folder / "forecast.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_forecast(path, FEEDER, options=options)


def table(times, values=None):
    """A forecast's text, with one column."""
    rows = zip(times, values or range(1, len(times) + 1), strict=True)
    return "time\tload:*.scale\n" + "".join(f"{time}\t{value}\n" for time, value in rows)


def stamps(forecast):
    return list(forecast.times.strftime("%Y-%m-%d %H:%M"))


def read_series(folder, text, **keys):
    """A download's only column of values as the power of the small feeder's first load."""
    path = folder / "download.csv"
    path.write_text(text, encoding="utf-8")
    return read_forecast([{"file": path, "to": "load:0.p_mw"} | keys], FEEDER)
