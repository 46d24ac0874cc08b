"""The latency from forecast in to region out, and many DSOs with many subscribers.

    python benchmarks/streaming.py [--json]

Everything runs on loopback. It exits with 1 if a message was lost.
"""

from __future__ import annotations

import argparse
import json
import multiprocessing
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import zmq

START = datetime(2026, 6, 15, tzinfo=UTC)
PATIENCE_SECONDS = 300
SCENARIO = """
time = {{ start = "2026-06-15T00:00:00Z", intervals = 1 }}
tso = {{ grid = "case9" }}
dso = [{{ name = "north", grid = "{grid}", bus = 4 }}]
"""


def load_scales(count: int) -> list[float]:
    """A load that swings between 0.5 and 0.9 over 96 steps."""
    return (0.7 - 0.2 * np.cos(2 * np.pi * np.arange(count) / 96)).tolist()


def spread_ms(seconds: list[float]) -> dict[str, float]:
    median, high, worst = 1000 * np.percentile(seconds, [50, 95, 100])
    return {"median": median, "p95": high, "worst": worst}


def latency(grid: str, updates: int) -> dict[str, Any]:
    """Send forecasts to a `quickflex dso` process, and time each until its region is read."""
    from quickflex_agents.wire import Client, ForecastRequest

    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        scenario, log = Path(folder, "scenario.toml"), Path(folder, "log")
        scenario.write_text(SCENARIO.format(grid=grid))
        command = [sys.executable, "-m", "quickflex_scenarios.cli.main", "dso", str(scenario)]
        command += ["--out", f"{folder}/out", "--publish", "127.0.0.1:*", "--log", "json"]
        process = subprocess.Popen(command, stderr=stack.enter_context(log.open("w")))
        stack.callback(process.wait)
        stack.callback(process.terminate)
        while "\n" not in log.read_text() and process.poll() is None:
            time.sleep(0.05)
        serving = json.loads(log.read_text().splitlines()[0])
        client = stack.enter_context(Client(serving["publish"]))
        requests = stack.enter_context(zmq.Context.instance().socket(zmq.REQ))
        requests.linger = 0
        requests.connect(serving["requests"])
        if client.receive(PATIENCE_SECONDS) is None:
            raise RuntimeError(log.read_text())
        whole, computing = [], []
        for scale in load_scales(updates):
            started = time.perf_counter()
            request = ForecastRequest(dso="north", time=START, values={"load:*.scale": scale})
            requests.send_string(request.to_json())
            region = client.receive(PATIENCE_SECONDS)
            whole.append(time.perf_counter() - started)
            if region is None or region.status != "ok":
                raise RuntimeError(log.read_text())
            computing.append(region.seconds)
            requests.recv()
    return {
        "grid": grid,
        "latency_ms": spread_ms(whole),
        "region_ms": spread_ms(computing),
        "rest_ms": spread_ms(np.subtract(whole, computing).tolist()),
        "latency_over_region": float(np.median(whole) / np.median(computing)),
    }


def subscribe(endpoints: list[str], pipe: Connection) -> None:
    """A plain SUB socket with no replay. Reports when each region came."""
    socket = zmq.Context.instance().socket(zmq.SUB)
    socket.rcvtimeo = 1000 * PATIENCE_SECONDS
    socket.subscribe("")
    for endpoint in endpoints:
        socket.connect(endpoint)
    states: dict[str, str] = {}
    arrivals: dict[tuple[str, int], float] = {}
    while list(states.values()).count("finished") < len(endpoints):
        topic, text = socket.recv_multipart()
        message = json.loads(text)
        if topic.startswith(b"region/"):
            arrivals.setdefault((message["dso"], message["seq"]), time.time())
            continue
        if message["dso"] not in states and len(states) + 1 == len(endpoints):
            pipe.send("connected")
        states[message["dso"]] = message["state"]
    pipe.send(arrivals)


def fan_out(dsos: int, subscribers: int, intervals: int) -> dict[str, Any]:
    """DSO agents, each with its own sockets, publish each interval's regions in one burst.

    The agents share this process; each subscriber is a process of its own.
    """
    from quickflex_agents.dso import DsoAgent
    from quickflex_agents.wire import Publisher
    from quickflex_core.forecast.reading import apply_values
    from quickflex_core.io.load import load_grid

    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(8192, most_files), most_files))
    grid, spawning = load_grid("five_bus"), multiprocessing.get_context("spawn")
    agents = [DsoAgent(f"dso-{number}", grid) for number in range(dsos)]
    scales, sent, pipes = load_scales(intervals + dsos), {}, []
    with ExitStack() as stack:
        publishers = [stack.enter_context(Publisher(dsos=[agent.name])) for agent in agents]
        endpoints = [publisher.endpoint for publisher in publishers]
        for _ in range(subscribers):
            ours, theirs = spawning.Pipe()
            spawning.Process(target=subscribe, args=(endpoints, theirs), daemon=True).start()
            theirs.close()
            pipes.append(ours)
        for pipe in pipes:
            pipe.recv()
        for interval in range(intervals):
            start, messages = START + timedelta(minutes=15 * interval), []
            for agent, scale in zip(agents, scales[interval:], strict=False):
                offer = agent.offer([apply_values(grid, {"load:*.scale": scale})])
                messages.append(agent.message(offer, start))
            for publisher, message in zip(publishers, messages, strict=True):
                moment = time.time()
                sent[message.dso, publisher.publish(message).seq] = moment
    received = [pipe.recv() for pipe in pipes]
    transit = [moment - sent[key] for arrivals in received for key, moment in arrivals.items()]
    return {
        "dsos": dsos,
        "subscribers": subscribers,
        "expected": subscribers * len(sent),
        "lost": sum(len(sent.keys() - arrivals.keys()) for arrivals in received),
        "transit_ms": spread_ms(transit),
    }


def in_words(results: dict[str, Any]) -> str:
    def spread(values: dict[str, float]) -> str:
        return " / ".join(f"{value:.1f}" for value in values.values()) + " ms"

    lines = ["Forecast in to firm, priced region out (median / 95th percentile / worst)"]
    lines += [
        f"  {row['grid']}: {spread(row['latency_ms'])}, which is {row['latency_over_region']:.2f} "
        f"times the region alone; the rest takes {spread(row['rest_ms'])}"
        for row in results["latency"]
    ]
    row = results["fan_out"]
    lines.append(
        f"{row['dsos']} DSOs, {row['subscribers']} subscribers: {row['lost']} of {row['expected']} "
        f"messages lost; from publishing to reading {spread(row['transit_ms'])}"
    )
    return "\n".join(lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--grids", nargs="*", default=["ieee13", "ieee123"])
    parser.add_argument("--updates", type=int, default=96)
    parser.add_argument("--dsos", type=int, default=50)
    parser.add_argument("--subscribers", type=int, default=10)
    parser.add_argument("--intervals", type=int, default=24)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    results: dict[str, Any] = {
        "latency": [latency(grid, options.updates) for grid in options.grids],
        "fan_out": fan_out(options.dsos, options.subscribers, options.intervals),
    }
    print(json.dumps(results) if options.json else in_words(results))
    return 1 if results["fan_out"]["lost"] else 0


if __name__ == "__main__":
    sys.exit(main())
