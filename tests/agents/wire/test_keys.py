import contextlib
import os

import pytest
import zmq
import zmq.auth
from support.wire import PATIENCE, listen_until, logged, message, plain_socket, read, wait_until

from quickflex_agents.wire import Keys, Publisher, ReplayRequest, Subscriber
from quickflex_agents.wire.endpoints import check_exposure, full_endpoint
from quickflex_agents.wire.keys import create_keys
from quickflex_core.errors import InputError


@pytest.fixture
def keys(tmp_path):
    for name in ("north", "tso", "stranger"):
        create_keys(tmp_path, name)
    return lambda own, peer: Keys.load(tmp_path / f"{own}.key_secret", tmp_path / f"{peer}.key")


@pytest.fixture
def protected(keys):
    with Publisher(dsos=["north"], accepts=["setpoint"], keys=keys("north", "tso")) as publisher:
        publisher.publish(message())
        yield publisher


def curve(keys):
    pair = {"curve_publickey": keys.public, "curve_secretkey": keys.secret}
    return pair | {"curve_serverkey": keys.peers[0]}


def test_a_listed_key_reads_and_asks(context, keys, protected):
    with Subscriber(protected.endpoint, keys=keys("tso", "north")) as subscriber:
        assert subscriber.receive(PATIENCE).seq == 1
        assert subscriber.request(ReplayRequest(dso="north", from_seq=1), PATIENCE).accepted
    plain = plain_socket(context, zmq.SUB, protected.endpoint, "r", **curve(keys("tso", "north")))
    assert read(plain)[0] == "region/north/"


@pytest.mark.parametrize("names", [("stranger", "north"), ("tso", "stranger"), None])
def test_a_wrong_key_or_none_reads_nothing_and_is_told(keys, protected, caplog, names):
    with Subscriber(protected.endpoint, keys=names and keys(*names)) as subscriber:
        assert listen_until(subscriber, lambda: logged(caplog, "handshake_failed")) == []
        assert subscriber.receive(0.1) is None and subscriber.dsos == []


def test_an_unlisted_key_cannot_send_a_set_point(context, keys, protected, caplog):
    stranger = keys("stranger", "north")
    plain = plain_socket(context, zmq.DEALER, protected.requests, **curve(stranger), sndtimeo=100)
    point = {"time": "2026-06-15T00:00:00Z", "p_mw": 1, "q_mvar": 0}
    with contextlib.suppress(zmq.Again):
        plain.send_json({"type": "setpoint", "dso": "north"} | point)
    wait_until(lambda: logged(caplog, "key_refused"))
    assert logged(caplog, "key_refused")[0]["key"] == stranger.public.decode()
    assert protected.next_request(0.1) is None


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example", "192.0.2.1"])
def test_other_addresses_need_keys_or_the_waiver(keys, host):
    # The rule alone: no test opens such an address.
    endpoint = full_endpoint(f"tcp://{host}:5555")
    with pytest.raises(InputError, match="--insecure"):
        check_exposure(endpoint, None, insecure=False)
    check_exposure(endpoint, None, insecure=True)
    check_exposure(endpoint, keys("north", "tso"), insecure=False)


@pytest.mark.parametrize("which", ["endpoint", "requests"])
def test_the_publisher_applies_that_rule_to_both_sockets_before_it_binds(which):
    with pytest.raises(InputError, match="--insecure"):
        Publisher(**{which: "tcp://nosuchcard0:5555"}, dsos=["north"])


@pytest.mark.parametrize("text", ["5555", ":5555", "localhost:5555", "tcp://127.0.0.1:5555"])
def test_the_default_is_loopback(text):
    assert full_endpoint(text) == "tcp://127.0.0.1:5555"


def test_key_files_are_zeromqs_private_and_never_overwritten(tmp_path):
    public, secret = create_keys(tmp_path, "north")
    pair = zmq.auth.load_certificate(secret)
    assert zmq.auth.load_certificate(public) == (zmq.curve_public(pair[1]), None)
    assert os.name != "posix" or secret.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never overwritten"):
        create_keys(tmp_path, "north")
    assert zmq.auth.load_certificate(secret) == pair
    with pytest.raises(InputError, match="name"):
        create_keys(tmp_path, "../north")


def test_bad_key_files_are_named(tmp_path):
    public, secret = create_keys(tmp_path, "north")
    (tmp_path / "empty").mkdir()
    (tmp_path / "short").write_text('public-key = "abc"\n')
    for files, reason in [
        ((public, public), "no secret key"),
        ((secret, tmp_path / "empty"), "no public key"),
        ((secret, tmp_path / "short"), "not a CURVE key"),
        ((secret, tmp_path / "absent"), "no such key file"),
    ]:
        with pytest.raises(InputError, match=reason):
            Keys.load(*files)
    assert Keys.load(secret, tmp_path).peers == (zmq.auth.load_certificate(public)[0],)
