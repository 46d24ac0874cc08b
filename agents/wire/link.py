"""One subscriber's connection to one publisher."""

from __future__ import annotations

import time
from collections.abc import Sequence
from logging import WARNING

import zmq
from zmq.utils.monitor import parse_monitor_message

from quickflex_agents.wire import endpoints
from quickflex_agents.wire.base import MessageError
from quickflex_agents.wire.frames import FrameReader
from quickflex_agents.wire.keys import Keys
from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import Heartbeat, Reply, Request

REOPEN_SECONDS = 2.0
_REFUSED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


class Link:
    """A SUB socket that comes back after any fault, and the way to its publisher's requests."""

    socket: zmq.Socket[bytes]
    monitor: zmq.Socket[bytes]
    frames: FrameReader
    _reopen_at: float | None

    def __init__(
        self,
        context: zmq.Context,
        endpoint: str,
        topics: Sequence[bytes],
        keys: Keys | None,
        server_key: bytes | None,
    ) -> None:
        self.endpoint = endpoints.full_endpoint(endpoint)
        self.requests: str | None = None
        self.refused = False  # whether the last handshake failed
        self._out_of_reach = False
        self._context, self._topics = context, topics
        self._keys, self._server_key = keys, server_key
        self._open()

    def watch(self) -> None:
        """Note what happened to the connection, and open it again if ZeroMQ has given it up.

        It does so after a refused key or an oversized frame.
        """
        while self.monitor.poll(0):
            event = parse_monitor_message(self.monitor.recv_multipart())["event"]
            if event & _REFUSED and not self.refused:
                hint = "check the keys on both sides, and the allow-list"
                log(WARNING, "handshake_failed", endpoint=self.endpoint, hint=hint)
                self.refused = True
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.refused = False
            elif event == zmq.EVENT_DISCONNECTED:
                self._reopen_at = time.monotonic() + REOPEN_SECONDS
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self._reopen_at = None
        if self._reopen_at and time.monotonic() > self._reopen_at and not self.socket.poll(0):
            self.close()
            self._open()

    def note_requests(self, heartbeat: Heartbeat) -> None:
        """Take from a heartbeat where its publisher takes requests."""
        if heartbeat.request_port:
            self.requests = endpoints.with_port(self.endpoint, heartbeat.request_port)
        elif heartbeat.request_endpoint and endpoints.is_loopback(self.endpoint):
            self.requests = heartbeat.request_endpoint
        elif heartbeat.request_endpoint:
            # A path on another machine means nothing here.
            if not self._out_of_reach:
                hint = "the DSO takes requests on an ipc path: give it a tcp endpoint as --requests"
                log(WARNING, "requests_out_of_reach", endpoint=self.endpoint, hint=hint)
            self.requests, self._out_of_reach = None, True

    def send(self, request: Request) -> zmq.Socket:
        """Send a request on a new socket, so that a late reply is never taken for another's."""
        assert self.requests is not None
        socket = endpoints.new_socket(self._context, zmq.REQ, self.requests)
        endpoints.connect(socket, self.requests, self._keys, self._server_key)
        socket.send_string(request.to_json())
        return socket

    def close(self) -> None:
        """Close the sockets."""
        self.socket.disable_monitor()
        self.monitor.close(0)
        self.socket.close(0)

    def _open(self) -> None:
        self._reopen_at = None
        self.socket = endpoints.new_socket(self._context, zmq.SUB, self.endpoint)
        self.frames = FrameReader(self.socket)
        changes = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        self.monitor = self.socket.get_monitor_socket(
            _REFUSED | changes | zmq.EVENT_CONNECT_RETRIED
        )
        for prefix in self._topics:
            self.socket.subscribe(prefix)
        endpoints.connect(self.socket, self.endpoint, self._keys, self._server_key)


def read_reply(socket: zmq.Socket) -> Reply:
    """The reply that has come to a socket. One that cannot be read counts as a refusal."""
    try:
        return Reply.from_json(socket.recv())
    except MessageError as error:
        return Reply.refused(f"the reply was malformed: {error}")
