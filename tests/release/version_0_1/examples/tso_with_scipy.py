"""An outside TSO that needs only pyzmq and SciPy, and imports nothing of QuickFlex.

    python tso_with_scipy.py tcp://127.0.0.1:5555 [PRICE_PER_MWH]

For each region it finds the point with the least cost of imported energy plus the DSO's own price,
sends it as the set point, and prints the DSO's reply as a line of JSON.
"""

import json
import sys

import zmq
from scipy.optimize import linprog

REPLY_TIMEOUT_MS = 30_000


def cheapest_point(region: dict, price_per_mwh: float) -> tuple[float, float]:
    """A linear program in p, q and the DSO's cost, which lies on or above each price plane."""
    planes = region["price"]["planes"] if "price" in region else [[0, 0, 0]]
    rows = [[a, b, 0] for a, b, _ in region["halfplanes"]] + [[a, b, -1] for a, b, _ in planes]
    limits = [c for _, _, c in region["halfplanes"]] + [-c for _, _, c in planes]
    result = linprog([price_per_mwh, 0, 1], A_ub=rows, b_ub=limits, bounds=(None, None))
    if not result.success:
        raise RuntimeError(result.message)
    return result.x[0], result.x[1]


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
    host = endpoint.rpartition(":")[0]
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
            requests = f"{host}:{heartbeats[dso]['request_port']}"
            reply = send_setpoint(requests, region, *cheapest_point(region, price_per_mwh))
            print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1], float(sys.argv[2]) if len(sys.argv) > 2 else 80.0)
