"""A small study, and a user's formulation that misbehaves on request in a case's own process."""

import os
import time

from support.cosim import small_scenario, write_scenario

FORMULATION = """
import os, signal, sys, time
from {name}_helper import network

def model(block, grid):
    print("a formulation may print")
    fault = os.environ.get("STUDY_FAULT") if "loky" in " ".join(sys.orig_argv) else None
    if fault == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    elif fault and not os.path.exists(fault):
        with open(fault + ".part", "w") as file:
            file.write(f"{{os.getpid()}} {{os.getppid()}}")
        os.rename(fault + ".part", fault)
        time.sleep(600)
    network(block, grid)
"""


def small_study(folder, *, battery=False, **choices):
    """Two hours: sun at a low price, then a price at which the TSO wants all of the diesel."""
    scenario = small_scenario(folder, battery=battery, intervals=2)
    scenario["time"]["start"] = "2026-06-15T01:00:00Z"
    write_scenario(folder / "scenario.toml", scenario)
    return write_scenario(folder / "study.toml", {"scenario": "scenario.toml", "choices": choices})


def write_formulation(folder, name):
    """LinDistFlow, in two modules. If STUDY_FAULT is a path, its first use in a case hangs."""
    (folder / f"{name}.py").write_text(FORMULATION.format(name=name))
    (folder / f"{name}_helper.py").write_text(
        "from quickflex_core.formulations.lindistflow import lindistflow as network\n"
    )
    return f"{name}:model"


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)


def hanging_processes(path):
    """The ids of the case's process that hangs, and of its parent."""
    wait_for(lambda: os.path.exists(path))
    return tuple(map(int, path.read_text().split()))


def untimed(table):
    return table.drop(columns=["region_seconds", "seconds"])
