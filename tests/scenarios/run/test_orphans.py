"""What we start ends within seconds of a `kill -9` of its run, whatever it is doing."""

import socket
import struct
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from support.cosim import small_scenario, write_scenario
from support.studies import wait_for

QUICKFLEX = [sys.executable, "-m", "quickflex_scenarios.cli.main"]
# A formulation that never returns in a simulator's own process, which then cannot see its link.
BUSY = """
import os, pathlib, sys
from quickflex_core.formulations.lindistflow import lindistflow

def model(block, grid):
    if "simulators" in sys.argv[0]:
        pathlib.Path(__file__).with_name(f"busy-{os.getpid()}").touch()
        while True:
            pass
    lindistflow(block, grid)
"""


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def end(process):
    with suppress(psutil.NoSuchProcess):
        process.kill()


def kill_a_busy_run(folder, *flags, **keys):
    scenario = small_scenario(folder, dsos="ab") | keys
    scenario["dso"][0]["formulation"] = "busy:model"
    command = [*QUICKFLEX, "run", write_scenario(folder / "s.toml", scenario), *flags]
    with ExitStack() as stack:
        run = stack.enter_context(subprocess.Popen(command, cwd=folder))
        stack.callback(run.kill)
        wait_for(lambda: any(folder.glob("busy-*")) or run.poll() is not None)
        [mark] = folder.glob("busy-*")
        started = [psutil.Process(int(mark.name[5:])), *psutil.Process(run.pid).children(True)]
        for process in started:
            stack.callback(end, process)
        run.kill()
        wait_for(lambda: all(map(has_ended, started)), 10)


def test_workers_end_with_a_killed_run(tmp_path):
    (tmp_path / "busy.py").write_text(BUSY)
    kill_a_busy_run(tmp_path, "--workers", "2")


def test_simulators_on_dask_end_with_a_killed_run(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "busy.py").write_text(BUSY)
    monkeypatch.chdir(tmp_path)  # where the cluster's simulators find it
    addresses = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    addresses["host"] = "127.0.0.1"
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **addresses) as cluster:
        kill_a_busy_run(tmp_path, scheduler=cluster.scheduler_address)


def test_a_simulator_ends_when_its_link_is_reset():
    """That is how the system closes the link of a killed run that had an answer still to read."""
    command = [*QUICKFLEX, "simulator", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as simulator:
        try:
            port = int(simulator.stderr.readline().rpartition(":")[2])
            with socket.create_connection(("127.0.0.1", port)) as link:
                own = psutil.Process(simulator.pid)
                wait_for(lambda: all(x.status != "LISTEN" for x in own.net_connections()))
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            assert simulator.wait(10) == 0
        finally:
            simulator.kill()
