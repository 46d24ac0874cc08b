"""Addresses, and the rule that only loopback goes without keys."""

from __future__ import annotations

import errno
import ipaddress
import os
import re
import socket as sockets
import stat

import zmq

from quickflex_agents.wire.base import MAX_MESSAGE_BYTES
from quickflex_agents.wire.keys import Keys
from quickflex_core.errors import InputError

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
_TCP = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|[\w.*-]*):)?([0-9]{1,5}|\*)")


def full_endpoint(text: str) -> str:
    """An endpoint as ZeroMQ takes it. A bare port is on loopback."""
    if text.startswith("ipc://"):
        return text
    match = _TCP.fullmatch(text.strip())
    if not match or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"{text!r} is not an endpoint such as 5555 or tcp://127.0.0.1:5555")
    host = "127.0.0.1" if (match[1] or "localhost").lower() == "localhost" else match[1]
    return f"tcp://{host}:{match[2]}"


def is_loopback(endpoint: str) -> bool:
    """Whether only this machine can reach a full endpoint."""
    if endpoint.startswith("ipc://"):
        return True
    try:
        return ipaddress.ip_address(endpoint[6:].rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        return False


def with_port(endpoint: str, port: int | str) -> str:
    """Another port on the host of a full endpoint."""
    if endpoint.startswith("ipc://"):
        return f"tcp://127.0.0.1:{port}"
    return f"{endpoint.rpartition(':')[0]}:{port}"


def from_any_folder(endpoint: str) -> str:
    """A full endpoint that means the same to a process with another working directory."""
    if not endpoint.startswith("ipc://") or endpoint.startswith(("ipc://@", "ipc://*")):
        return endpoint
    return f"ipc://{os.path.abspath(endpoint.removeprefix('ipc://'))}"


def check_exposure(endpoint: str, keys: Keys | None, insecure: bool) -> None:
    """Refuse to serve other machines without keys, unless that is waived."""
    if keys is None and not insecure and not is_loopback(endpoint):
        raise InputError(
            f"{endpoint} can be reached from other machines. Give --key and --allow "
            "(see `quickflex keys`), or --insecure to serve anybody without encryption."
        )


def new_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    """A socket with the options that all of ours have."""
    try:
        socket = context.socket(kind)
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0)
        raise OSError(error.errno, f"cannot open a socket for {endpoint}: {cause}") from None
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    # Up to here an oversized message is refused with a reason; past it, the connection is cut.
    socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES
    # A peer whose machine went down sends no goodbye.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 10
    socket.tcp_keepalive_intvl = 5
    return socket


def bind(socket: zmq.Socket, endpoint: str) -> str:
    """Bind, and return the endpoint with the port that it got."""
    if endpoint.startswith("ipc://") and (holder := _holder(endpoint.removeprefix("ipc://"))):
        raise InputError(f"cannot bind {endpoint}: {holder}")
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0)
        if error.errno == zmq.EADDRINUSE:
            cause = "the port is already in use; stop the program that holds it, or choose another"
        raise InputError(f"cannot bind {endpoint}: {cause}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def _holder(path: str) -> str | None:
    """Why an ipc path is not free. ZeroMQ would delete whatever is there."""
    try:
        is_socket = stat.S_ISSOCK(os.stat(path).st_mode)
    except (OSError, ValueError):
        return None
    family = getattr(sockets, "AF_UNIX", None)
    if not is_socket or family is None:
        return "a file of that name exists; remove it, or choose another path"
    with sockets.socket(family) as probe:
        probe.setblocking(False)
        if probe.connect_ex(path) in (errno.ECONNREFUSED, errno.ENOENT):
            return None  # a process that has ended left it behind
    return "the path is already in use; stop the program that holds it, or choose another"


def connect(socket: zmq.Socket, endpoint: str, keys: Keys | None, server_key: bytes | None) -> None:
    """Connect, with CURVE if there are keys."""
    if keys is not None and server_key is not None:
        socket.curve_publickey, socket.curve_secretkey = keys.public, keys.secret
        socket.curve_serverkey = server_key
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(
            f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}"
        ) from None
