"""An outside TSO that needs only pyzmq and SciPy, and imports nothing of QuickFlex.

    python tso_with_scipy.py tcp://127.0.0.1:5555 [PRICE_PER_MWH]

For each region it finds the point with the least cost of imported energy plus the DSO's own price,
sends it as the set point, and prints the DSO's reply as a line of JSON.
"""

import json
import sys

import numpy as np
import zmq
from scipy.optimize import linprog

REPLY_TIMEOUT_MS = 30_000


def cheapest_point(region: dict, price_per_mwh: float) -> tuple[float, float]:
    """The best of the pieces' best points. A point between two pieces cannot be delivered."""
    planes = np.array(region["price"]["planes"] if "price" in region else [[0, 0, 0]])
    pieces = region.get("pieces") or [region.get("firm", region["vertices"])]
    _, p_mw, q_mvar = min(cheapest_in(np.array(piece), planes, price_per_mwh) for piece in pieces)
    return p_mw, q_mvar


def cheapest_in(corners: np.ndarray, planes: np.ndarray, price_per_mwh: float) -> list[float]:
    """The least cost in a polygon, a segment or a point, and the p and q that have it.

    It is a linear program in a weight for each corner and the DSO's cost, which lies on or above
    each price plane.
    """
    result = linprog(
        [*(price_per_mwh * corners[:, 0]), 1],
        A_ub=np.column_stack([planes[:, :2] @ corners.T, -np.ones(len(planes))]),
        b_ub=-planes[:, 2],
        A_eq=[[1] * len(corners) + [0]],
        b_eq=[1],
        bounds=[(0, 1)] * len(corners) + [(None, None)],
    )
    if not result.success:
        raise RuntimeError(result.message)
    return [result.fun, *(result.x[:-1] @ corners).tolist()]


def send_setpoint(endpoint: str, region: dict, p_mw: float, q_mvar: float) -> dict:
    request = {"schema": 1, "type": "setpoint", "dso": region["dso"], "time": region["time"]}
    with zmq.Context.instance().socket(zmq.REQ) as socket:
        socket.linger = 0
        socket.connect(endpoint)
        socket.send_json(request | {"p_mw": p_mw, "q_mvar": q_mvar})
        if not socket.poll(REPLY_TIMEOUT_MS):
            return {"accepted": False, "reason": "no reply"}
        return socket.recv_json()


def main(endpoint: str, price_per_mwh: float) -> None:
    stream = zmq.Context.instance().socket(zmq.SUB)
    stream.subscribe("")
    stream.connect(endpoint)
    host = "tcp://127.0.0.1" if endpoint.startswith("ipc://") else endpoint.rpartition(":")[0]
    heartbeats, unanswered, seen = {}, {}, {}
    while not heartbeats or any(beat["state"] != "finished" for beat in heartbeats.values()):
        topic, text = stream.recv_multipart()
        message = json.loads(text)
        dso = message["dso"]
        if topic.startswith(b"heartbeat/"):
            heartbeats[dso] = message
        # The current region comes again whenever another subscriber joins.
        elif topic.startswith(b"region/") and seen.get(dso) != (message["run"], message["seq"]):
            seen[dso] = message["run"], message["seq"]
            if message["halfplanes"]:
                unanswered[dso] = message
        # The heartbeat of the same run says where the DSO takes requests.
        if dso in unanswered and heartbeats.get(dso, {}).get("run") == unanswered[dso]["run"]:
            region = unanswered.pop(dso)
            beat = heartbeats[dso]
            requests = beat.get("request_endpoint") or f"{host}:{beat['request_port']}"
            reply = send_setpoint(requests, region, *cheapest_point(region, price_per_mwh))
            print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1], float(sys.argv[2]) if len(sys.argv) > 2 else 80.0)
