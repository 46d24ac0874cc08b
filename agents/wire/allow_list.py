"""Admit only the clients whose CURVE keys are listed (ZeroMQ's ZAP, RFC 27)."""

from __future__ import annotations

from logging import WARNING

import zmq
from zmq.utils import z85

from quickflex_agents.wire.keys import Keys
from quickflex_agents.wire.logs import log


class AllowList:
    """Decides on each connection to a context's sockets. Its owner polls `socket`.

    pyzmq's authenticator wants an asyncio loop, and does not say whom it turned away.
    """

    def __init__(self, context: zmq.Context, keys: Keys) -> None:
        self._keys = keys
        self.socket = context.socket(zmq.REP)
        self.socket.linger = 0
        self.socket.bind("inproc://zeromq.zap.01")

    def protect(self, socket: zmq.Socket) -> None:
        """Make a socket demand a listed key. Call this before it binds."""
        socket.curve_publickey, socket.curve_secretkey = self._keys.public, self._keys.secret
        socket.curve_server = True
        socket.zap_domain = b"quickflex"

    def decide(self) -> None:
        """Answer for one connection."""
        version, number, _, address, _, mechanism, *credentials = self.socket.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        allowed = key in self._keys.peers
        if not allowed:
            log(WARNING, "key_refused", address=address.decode(), key=key.decode())
        self.socket.send_multipart([version, number, b"200" if allowed else b"400", b"", b"", b""])
