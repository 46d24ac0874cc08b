import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st
from support.wire import DIAMOND, ask, at, circle, message, plain_socket, read, region

from quickflex_agents.wire import MessageError, RegionFields, RegionMessage, SetpointRequest
from quickflex_agents.wire.messages import from_frames, read_request, to_frames
from quickflex_agents.wire.schema import json_schema
from quickflex_core.contract.offer import StorageOffer
from quickflex_core.contract.price import Price
from quickflex_core.geometry import polygon

DOCS = Path(__file__).parents[3] / "docs"
PRICE = Price(p_mw=0.5, q_mvar=0.0, cost_per_h=3.0, planes=np.array([[-2.0, 0.0, 4.0]]))
STORAGE = StorageOffer(
    idle_vertices=0.5 * np.array(DIAMOND),
    idle_pieces=[0.5 * np.array(DIAMOND), 0.5 * np.array(DIAMOND) + [0, 1.5]],
    idle_price=PRICE,
    min_p_mw=-0.5,
    max_p_mw=1.0,
    min_energy_mwh=-0.2,
    max_energy_mwh=0.3,
    charge_efficiency=0.9,
    discharge_efficiency=0.8,
    wear_per_mwh=5.0,
    stored_value_per_mwh=40.0,
)
PIECES = [(0.9 * np.array(DIAMOND)).tolist(), [[1.9, 0.0], [0.0, 0.95]], [[0.0, -1.0]]]


def full_message():
    pieces = [np.array(piece) for piece in PIECES]
    now = region(firm=pieces[0], pieces=pieces, price=PRICE, positions=[{"trafo:7": 2}] * 4)
    later = [RegionFields.of(now, at(1), STORAGE)]
    later += [RegionFields.of(region([], status="infeasible"), at(2)), RegionFields.of(now, at(3))]
    return RegionMessage.build(
        now, dso="north", time=at(0), step_minutes=15, storage=STORAGE, look_ahead=later
    )


def test_offers_survive_the_wire_up_to_the_first_interval_without_a_polygon():
    offers = from_frames(to_frames(full_message())).to_offers()
    assert len(offers) == 2
    for offer in offers:
        np.testing.assert_array_equal(offer.vertices, 0.9 * np.array(DIAMOND))
        assert [piece.tolist() for piece in offer.pieces] == PIECES
        assert offer.price.to_dict() == offer.storage.idle_price.to_dict() == PRICE.to_dict()
        for name in vars(STORAGE).keys() - {"idle_price"}:
            np.testing.assert_array_equal(getattr(offer.storage, name), getattr(STORAGE, name))


def test_a_message_without_pieces_offers_its_one_polygon():
    values = json.loads(full_message().to_json())
    del values["pieces"], values["storage"]["idle_pieces"]
    received = RegionMessage.from_json(json.dumps(values))
    offer = received.to_offer()
    for pieces in (received.offered_pieces, offer.offered_pieces):
        assert [piece.tolist() for piece in pieces] == PIECES[:1]
    np.testing.assert_array_equal(offer.storage.offered_idle_pieces, [STORAGE.idle_vertices])
    assert message(firm=np.empty((0, 2))).offered_pieces == []


def test_nothing_of_a_resource_or_bus_is_sent():
    private = {"setpoints": [{"sgen:0": (1, 0)}] * 4, "binding": [["bus:17 vm_max"]] * 4}
    text = message(**private, message="line:3 conflicts").to_json() + full_message().to_json()
    assert not any(
        word in text for word in ("setpoints", "sgen", "bus:", "line:", "trafo", "posit")
    )


def test_halfplanes_are_those_of_the_firm_polygon():
    planes = np.array(json.loads(full_message().to_json())["halfplanes"])
    assert (planes[:, :2] @ [1.79, 0] <= planes[:, 2]).all()
    assert not (planes[:, :2] @ [1.81, 0] <= planes[:, 2]).all()


@given(
    st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1)), min_size=1, max_size=12),
    st.sampled_from([1e-6, 1.0, 1e4]),
    st.sampled_from([1e-9, 1.0]),
)
def test_every_hull_can_be_sent_points_and_slivers_too(points, size, flatness):
    hull = polygon.convex_hull(size * (np.array(points) * [1, flatness] + [3, 1]))
    np.testing.assert_array_equal(from_frames(to_frames(message(vertices=hull))).offered, hull)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"schema": 2}, "schema 1 only"),
        ({"schema": ...}, "schema"),
        ({"seq": ...}, "seq"),
        ({"seq": "3"}, "seq"),
        ({"area": float("nan")}, "finite"),
        ({"area": 1e300}, "area"),
        ({"time": "2026-06-15T00:00:00"}, "timezone"),
        ({"time": "0001-01-01T00:00:00+10:00"}, "range"),
        ({"dso": "south"}, "topic"),
        ({"vertices": DIAMOND[::-1]}, "counter-clockwise"),
        ({"vertices": [[2, 0], [0, 1], [0.5, 0], [0, -1]]}, "convex"),
        ({"vertices": [*DIAMOND, DIAMOND[0]]}, "repeated"),
        ({"vertices": [[1, 2, 3]]}, "vertices"),
        ({"vertices": []}, "status"),
        ({"status": "infeasible"}, "status"),
        ({"halfplanes": []}, "halfplanes"),
        ({"halfplanes": [[0, 0, 1]] * 4}, "halfplanes"),
        ({"halfplanes": [[1, 0, 2], [-1, 0, 1], [0, 1, 1], [0, -1, 1]]}, "halfplanes"),
        ({"firm": [[0, 0], [1, 0], [0, 0.5]]}, "halfplanes"),
        ({"pieces": [DIAMOND]}, "without a firm polygon"),
        ({"firm": DIAMOND, "pieces": [DIAMOND, DIAMOND[::-1]]}, "pieces.1: .* counter-clockwise"),
        ({"firm": DIAMOND, "pieces": [DIAMOND, []]}, "pieces.1: .* at least 1"),
        ({"firm": DIAMOND, "pieces": [[[0, 0]]] * 1025}, "at most 1024"),
        ({"firm": DIAMOND, "pieces": [circle(4000).tolist()] * 5}, "20000 vertices in all"),
        ({"formulation": "x" * 5_000_000}, "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
def test_a_malformed_region_is_refused_with_its_cause(changes, reason):
    values = json.loads(message().to_json()) | changes
    text = json.dumps({key: value for key, value in values.items() if value is not ...})
    with pytest.raises(MessageError, match=reason):
        from_frames([b"region/north/", text.encode()])


def test_a_later_version_may_add_keys_to_a_region_but_a_request_takes_no_unknown_key():
    text = json.dumps(json.loads(message().to_json()) | {"new": 1})
    assert from_frames([b"region/north/", text.encode()]) == message()
    request = {"type": "setpoint", "dso": "a", "time": "2026-06-15T02:00:00+02:00", "p_mw": 1}
    assert read_request([json.dumps(request | {"q_mvar": 0}).encode()]).time == at(0)
    with pytest.raises(MessageError, match="storage_kw"):
        read_request([json.dumps(request | {"q_mvar": 0, "storage_kw": 3}).encode()])


def test_real_messages_satisfy_the_published_schema(context, publisher):
    schema = json.loads((DOCS / "protocol.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)

    def check(kind, values):
        jsonschema.validate(values, {"$defs": schema["$defs"], "$ref": f"#/$defs/{kind}"})

    publisher.publish(full_message())
    sent = read(plain_socket(context, zmq.SUB, publisher.endpoint, "region/"))[1]
    check("RegionMessage", sent)
    check("Heartbeat", read(plain_socket(context, zmq.SUB, publisher.endpoint, "heartbeat/"))[1])
    replay = {"type": "replay", "dso": "north", "from_seq": 1}
    check("ReplayRequest", replay)
    check("Reply", ask(context, publisher.requests, replay))
    setpoint = SetpointRequest(dso="north", time=at(0), p_mw=1, q_mvar=0)
    check("SetpointRequest", json.loads(setpoint.to_json()))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(sent | {"halfplanes": [[1, 2]]}, schema)


def test_the_published_schema_has_the_keys_that_the_code_has():
    def keys(schema):
        kinds = schema["$defs"].items()
        return {
            kind: (set(part["properties"]), set(part.get("required", ()))) for kind, part in kinds
        }

    assert keys(json.loads((DOCS / "protocol.schema.json").read_text())) == keys(json_schema())
