import json

import zmq
from support.malformed import malformed
from support.wire import PATIENCE, logged, message, plain_socket

from quickflex_agents.wire import Subscriber
from quickflex_agents.wire.messages import to_frames

SETPOINT = {"type": "setpoint", "dso": "north", "time": "2026-06-15T00:00:00Z"}
SETPOINT |= {"p_mw": 1, "q_mvar": 0}


def bad_publisher(context):
    plain = context.socket(zmq.XPUB)
    plain.sndhwm, plain.rcvtimeo = 0, PATIENCE * 1000
    return plain, str(plain.bind_to_random_port("tcp://127.0.0.1"))


def test_a_thousand_malformed_requests_are_each_refused_and_logged(context, publisher, caplog):
    plain = plain_socket(context, zmq.REQ, publisher.requests)
    for text in malformed(SETPOINT, ["p_mw", "q_mvar"], 999):
        plain.send(text)
        reply = plain.recv_json()
        assert not reply["accepted"] and 0 < len(reply["reason"]) < 1000
    plain.send_multipart([b"two", b"frames"])
    assert "one frame" in plain.recv_json()["reason"]
    assert len(logged(caplog, "request_refused")) == 1000
    assert publisher.next_request() is None
    plain.send_json(SETPOINT)
    assert publisher.next_request(PATIENCE).request.p_mw == 1


def test_a_subscriber_goes_on_after_a_thousand_malformed_regions(context, caplog):
    plain, endpoint = bad_publisher(context)
    with Subscriber(endpoint) as subscriber:
        plain.recv(), plain.recv()
        for text in malformed(json.loads(message().to_json()), ["area", "seconds"], 999):
            plain.send_multipart([b"region/north/", text])
        plain.send(b"region/north/")
        plain.send_multipart(to_frames(message(interval=5)))
        assert subscriber.receive(PATIENCE) == message(interval=5)
        assert subscriber.refused == len(logged(caplog, "message_refused")) == 1000


def test_a_subscriber_comes_back_after_a_frame_that_cuts_the_connection(context):
    plain, endpoint = bad_publisher(context)
    with Subscriber(endpoint) as subscriber:
        plain.recv(), plain.recv()
        plain.send_multipart([b"region/north/", bytes(9 * 2**20)])
        for _ in range(10 * PATIENCE):
            plain.send_multipart(to_frames(message()))
            if region := subscriber.receive(0.1):
                break
        assert region == message()


def test_requests_that_nobody_answers_do_not_pile_up(context, publisher):
    plain = plain_socket(context, zmq.DEALER, publisher.requests)
    for _ in range(257):
        plain.send_json(SETPOINT)
    assert "too many" in plain.recv_json()["reason"]
    publisher.close()
    assert {plain.recv_json()["reason"] for _ in range(256)} == {"the DSO has finished"}
