import json
import socket

import pytest
import zmq
from support.wire import (
    PATIENCE,
    ask,
    at,
    circle,
    listen_until,
    logged,
    message,
    plain_socket,
    read,
)

from quickflex_agents.wire import Client, Publisher, Reply, Subscriber
from quickflex_agents.wire.messages import to_frames
from quickflex_core.errors import InputError


def join(publisher, **options):
    subscriber = Subscriber(publisher.endpoint, **options)
    listen_until(subscriber, lambda: subscriber.state("north") == "running")
    return subscriber


def test_a_plain_socket_reads_two_frames(context, publisher):
    subscription = plain_socket(context, zmq.SUB, publisher.endpoint, "region/north/")
    publisher.publish(message("south"))
    publisher.publish(message("north"))
    topic, values = read(subscription)
    assert topic == "region/north/"
    assert values["schema"] == values["seq"] == 1
    assert (values["dso"], values["run"]) == ("north", publisher.run)
    assert (values["time"], values["step_minutes"]) == ("2026-06-15T00:00:00Z", 15)
    assert {"status", "formulation", "area", "area_bound", "solves", "seconds"} < values.keys()


@pytest.mark.parametrize("prefix", ["", "region/"])
def test_each_late_joiner_gets_each_current_region(context, publisher, prefix):
    for interval in range(3):
        publisher.publish(message("north", interval))
    publisher.publish(message("south"))
    ask(context, publisher.requests, {"type": "replay", "dso": "south", "from_seq": 1})
    joiners = []
    for _ in range(3):
        joiners.append(plain_socket(context, zmq.SUB, publisher.endpoint, prefix))
        current = {}
        while len(current) < 2:
            topic, values = read(joiners[-1])
            if not topic.startswith("heartbeat/"):
                current[topic] = values["seq"]
        assert current == {"region/north/": 3, "region/south/": 1}


def test_a_joiner_causes_an_exact_repeat_which_the_subscriber_drops(context, publisher):
    publisher.publish(message())
    first = plain_socket(context, zmq.SUB, publisher.endpoint, "region/")
    original = first.recv_multipart()
    with Subscriber(publisher.endpoint) as subscriber:
        assert subscriber.receive(PATIENCE).seq == 1
        assert first.recv_multipart() == original
        read(plain_socket(context, zmq.SUB, publisher.endpoint, "region/"))
        publisher.publish(message(interval=1))
        assert subscriber.receive(PATIENCE).seq == 2


def test_the_last_messages_leave_before_the_publisher_closes(publisher):
    with join(publisher, replay=False) as subscriber:
        large = message(vertices=circle(100))
        for _ in range(200):
            publisher.publish(large)
        publisher.close()
        assert [region.seq for region in subscriber] == list(range(1, 201))
        assert subscriber.state("south") == "finished"


def test_a_stalled_subscriber_loses_messages_and_holds_nobody_up(context):
    with Publisher(dsos=["north"]) as publisher:
        publisher.publish(message())
        stalled = plain_socket(context, zmq.SUB, publisher.endpoint, "region/", rcvhwm=1)
        read(stalled)
        healthy = plain_socket(context, zmq.SUB, publisher.endpoint, "region/")
        read(healthy)
        large = message(vertices=circle(100))
        for seq in range(2, 3001):
            publisher.publish(large)
            assert f'"seq":{seq},'.encode() in healthy.recv_multipart()[1]
        kept = 0
        while stalled.poll(500):
            kept += bool(stalled.recv_multipart())
        # The publisher's queue holds 1,000 and the kernel some more; the rest took no memory.
        assert kept < 2500
        request = {"type": "replay", "dso": "north", "from_seq": 1}
        reply = ask(context, publisher.requests, request)
        assert (reply["regions"][0]["seq"], reply["more"]) == (3001 - 256, True)


def test_a_gap_is_filled_by_replay_and_what_is_gone_is_counted(context, caplog):
    lossy = context.socket(zmq.XPUB)
    port = lossy.bind_to_random_port("tcp://127.0.0.1")
    with (
        Publisher(dsos=["north"], history=50) as publisher,
        Subscriber(f"tcp://127.0.0.1:{port}") as subscriber,
    ):
        beat = plain_socket(context, zmq.SUB, publisher.endpoint, "heartbeat/").recv_multipart()
        sent = [publisher.publish(message(interval=number)) for number in range(60)]
        lossy.recv(), lossy.recv()
        for frames in (beat, to_frames(sent[0]), to_frames(sent[-1])):
            lossy.send_multipart(frames)
        assert [subscriber.receive(PATIENCE) for _ in range(51)] == [sent[0], *sent[10:]]
        assert subscriber.lost == 9
    assert logged(caplog, "regions_lost") == [{"dso": "north", "from_seq": 2, "to_seq": 10}]


def test_a_replay_of_another_run_or_of_the_future_is_refused(context, publisher):
    publisher.publish(message())
    request = {"type": "replay", "dso": "north", "from_seq": 1}
    assert publisher.run in ask(context, publisher.requests, request | {"run": "old"})["reason"]
    assert "1 to 1" in ask(context, publisher.requests, request | {"from_seq": 2})["reason"]


def test_heartbeats_tell_a_quiet_dso_from_a_dead_one(context):
    with Publisher(dsos=["north"], heartbeat_seconds=0.01) as publisher:
        subscription = plain_socket(context, zmq.SUB, publisher.endpoint, "")
        beats = [subscription.recv_multipart() for _ in range(5)]
    assert {topic for topic, _ in beats} == {b"heartbeat/north/"}
    assert json.loads(beats[-1][1])["state"] == "running"
    dying = context.socket(zmq.XPUB)
    with Subscriber(str(dying.bind_to_random_port("tcp://127.0.0.1"))) as subscriber:
        assert subscriber.state("north") == "unknown"
        dying.recv(), dying.recv()
        dying.send_multipart(beats[-1])
        listen_until(subscriber, lambda: subscriber.state("north") == "silent")


def test_a_subscriber_follows_a_restarted_publisher(publisher):
    with join(publisher) as subscriber:
        publisher.publish(message(interval=0))
        publisher.close("stopped")
        before = subscriber.receive(PATIENCE)
        with Publisher(publisher.endpoint, dsos=["north"]) as again:
            again.publish(message(interval=1))
            after = subscriber.receive(PATIENCE)
    assert (before.seq, after.seq, after.time) == (1, 1, at(1))
    assert before.run != after.run


def test_collect_returns_what_it_has_when_time_is_up(publisher):
    publisher.publish(message("north", 0))
    with Subscriber(publisher.endpoint) as subscriber:
        assert subscriber.collect(["north"], at(0), PATIENCE)["north"].time == at(0)
        regions = subscriber.collect(["north", "south"], at(1), 0.05)
    assert {dso: region.time for dso, region in regions.items()} == {"north": at(0)}


def test_one_endpoint_cannot_speak_for_a_live_dso_of_another(caplog):
    with Publisher(dsos=["north"], heartbeat_seconds=60) as real:
        with Publisher(dsos=["north"]) as other:
            endpoint = other.endpoint
        with Subscriber([real.endpoint, endpoint]) as subscriber:
            listen_until(subscriber, lambda: subscriber.state("north") == "running")
            with Publisher(endpoint, dsos=["north"]) as other:
                other.publish(message())
                assert listen_until(subscriber, lambda: subscriber.refused >= 2) == []
    assert real.endpoint in logged(caplog, "message_refused")[0]["reason"]


@pytest.mark.parametrize("kind", [zmq.REQ, zmq.DEALER])
def test_a_request_waits_for_its_answer_while_replays_go_on(context, publisher, kind):
    publisher.publish(message())
    plain = plain_socket(context, kind, publisher.requests)
    point = {"time": "2026-06-15T00:00:00Z", "p_mw": 1, "q_mvar": 0}
    plain.send_json({"type": "setpoint", "dso": "north"} | point)
    pending = publisher.next_request(PATIENCE)
    replay = ask(context, publisher.requests, {"type": "replay", "dso": "north", "from_seq": 1})
    assert replay["accepted"]
    pending.answer(Reply(accepted=True, p_mw=pending.request.p_mw))
    assert plain.recv_json() == {"schema": 1, "accepted": True, "p_mw": 1.0}


def test_the_client_reports_refusals_and_silence(publisher):
    with Client(publisher.endpoint) as client:
        reply = client.send_forecast("north", at(0), {"load:*.scale": 1}, timeout=PATIENCE)
        assert (reply.accepted, reply.reason) == (
            False,
            "this publisher takes no forecast requests",
        )
        with pytest.raises(TimeoutError, match="did not answer"):
            client.send_setpoint(message(), 1, 0, timeout=0.05)
        with pytest.raises(TimeoutError, match="not heard from"):
            client.send_setpoint(message("west"), 1, 0, timeout=0.05)


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        with pytest.raises(InputError, match=f"{port}: the port is already in use"):
            Publisher(str(port), dsos=["north"])


@pytest.mark.parametrize("endpoint", ["", "north", "udp://127.0.0.1:1", "127.0.0.1:70000"])
def test_what_is_no_endpoint_is_refused(endpoint):
    with pytest.raises(InputError, match="not an endpoint"):
        Subscriber(endpoint)
