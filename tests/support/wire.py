"""Regions, plain sockets and waits for the tests of the wire."""

import json
import socket
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import zmq

from quickflex_agents.wire import RegionMessage
from quickflex_core.geometry import polygon
from quickflex_core.region.result import Region

# Only a failing test waits this long.
PATIENCE = 240
START = datetime(2026, 6, 15, tzinfo=UTC)
DIAMOND = [[2.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]]


def at(interval):
    return START + timedelta(minutes=15 * interval)


def region(vertices=DIAMOND, **changes):
    vertices = np.array(vertices, dtype=float).reshape(-1, 2)
    area = polygon.area(vertices)
    values = {"status": "ok", "formulation": "ac", "area": area, "area_bound": area, "solves": 4}
    return Region(**values | {"vertices": vertices, "seconds": 0.01} | changes)


def message(dso="north", interval=0, vertices=DIAMOND, **changes):
    offered = region(vertices, **changes)
    return RegionMessage.build(offered, dso=dso, time=at(interval), step_minutes=15)


def circle(corners):
    angles = np.linspace(0, 2 * np.pi, corners, endpoint=False)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def plain_socket(context, kind, endpoint, topic=None, **options):
    plain = context.socket(kind)
    plain.rcvtimeo = PATIENCE * 1000
    for name, value in options.items():
        setattr(plain, name, value)
    if topic is not None:
        plain.subscribe(topic)
    plain.connect(endpoint)
    return plain


def read(subscription):
    topic, text = subscription.recv_multipart()
    return topic.decode(), json.loads(text)


def ask(context, endpoint, request):
    with plain_socket(context, zmq.REQ, endpoint) as plain:
        plain.send(request if isinstance(request, bytes) else json.dumps(request).encode())
        return plain.recv_json()


def wait_until(condition, step=lambda: time.sleep(0.02)):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the awaited event did not happen"
        step()


def listen_until(subscriber, condition):
    """The regions that came meanwhile."""
    regions = []
    wait_until(condition, lambda: regions.append(subscriber.receive(0.02)))
    return [each for each in regions if each]


def free_endpoints(count):
    probes = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    endpoints = [f"tcp://127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    for probe in probes:
        probe.close()
    return endpoints


def logged(caplog, event):
    return [record.fields for record in caplog.records if getattr(record, "event", "") == event]
