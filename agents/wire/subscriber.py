"""The TSO's side of the wire: checked regions, each once and in order, and requests."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from logging import INFO, WARNING
from typing import Literal, Self

import zmq

from quickflex_agents.wire.base import MessageError
from quickflex_agents.wire.keys import Keys
from quickflex_agents.wire.link import Link, read_reply
from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import (
    KEPT_READINGS,
    Heartbeat,
    Metered,
    Published,
    ReplayRequest,
    Reply,
    Request,
    from_frames,
    topic,
)
from quickflex_agents.wire.open_files import make_room
from quickflex_agents.wire.regions import RegionMessage

SILENT_BEATS = 5
REPLAY_TIMEOUT_MS = 5000
UNREAD_REGIONS = 10_000
_OTHER_DSOS = 1000


@dataclass
class _Peer:
    """What is known of one run of one DSO."""

    link: Link
    run: str
    seq: int | None = None
    heard_at: float = 0.0
    heartbeat: Heartbeat | None = None
    latest: RegionMessage | None = None


class Subscriber:
    """Follows the DSOs of one or more publishers. Use it from one thread.

    Repeats are dropped, and malformed messages are logged and counted in `refused`. A gap is
    filled by a replay if `replay` is set; what cannot be had is logged and counted in `lost`.
    """

    def __init__(
        self,
        endpoints: str | Sequence[str],
        *,
        dsos: Sequence[str] = (),
        keys: Keys | None = None,
        replay: bool = True,
    ) -> None:
        addresses = [endpoints] if isinstance(endpoints, str) else list(endpoints)
        # Every heartbeat is taken, to tell a name that was mistyped from a DSO that is down.
        topics = [b"heartbeat/", *([topic("region", dso) for dso in dsos] or [b"region/"])]
        self._wanted = frozenset(dsos)
        self._others: dict[str, tuple[Link, Heartbeat]] = {}
        self._readings: dict[str, deque[Metered]] = {}
        self._requests_at_once = make_room(len(addresses))
        self.refused = self.lost = 0
        self._replay = replay
        self._peers: dict[str, _Peer] = {}
        self._unread: deque[RegionMessage] = deque(maxlen=UNREAD_REGIONS)
        self._context = zmq.Context()
        self._context.max_sockets = self._context.get(zmq.SOCKET_LIMIT)
        self._links: list[Link] = []
        try:
            for position, address in enumerate(addresses):
                server_key = keys.server_key(position, len(addresses)) if keys else None
                self._links.append(Link(self._context, address, topics, keys, server_key))
        except BaseException:
            self.close()
            raise

    def receive(self, timeout: float) -> RegionMessage | None:
        """The next region of any DSO, or None after `timeout` seconds."""
        for _ in self._listening(timeout):
            if self._unread:
                return self._unread.popleft()
        return None

    def __iter__(self) -> Iterator[RegionMessage]:
        """Every region, until each publisher has said that it is finished."""
        while self._unread or not self.finished:
            if self._unread:
                yield self._unread.popleft()
            else:
                self._listen(0.2)

    def collect(
        self, dsos: Sequence[str], time: datetime, timeout: float
    ) -> dict[str, RegionMessage]:
        """Wait until each DSO has published for `time` or later, and return its newest region.

        After `timeout` seconds a DSO may be absent, or there with an older region: check `.time`.
        Use this or `receive`, not both.
        """
        newest: dict[str, RegionMessage] = {}
        for _ in self._listening(timeout):
            self._unread.clear()
            newest = {dso: region for dso in dsos if (region := self.latest(dso))}
            if all(dso in newest and newest[dso].time >= time for dso in dsos):
                break
        return newest

    def latest(self, dso: str) -> RegionMessage | None:
        """The last region read from a DSO's current run."""
        return self._peers[dso].latest if dso in self._peers else None

    def metered(self, dso: str) -> Metered | None:
        """What a DSO last reported to have delivered."""
        heartbeat = self._peers[dso].heartbeat if dso in self._peers else None
        return heartbeat.metered if heartbeat else None

    def take_readings(self, dso: str) -> list[Metered]:
        """The meter readings that a DSO's heartbeats have brought since the last call."""
        return list(self._readings.pop(dso, ()))

    def run_of(self, dso: str) -> str | None:
        """The id of a DSO's current run, if it has been heard from."""
        return self._peers[dso].run if dso in self._peers else None

    def state(self, dso: str) -> Literal["unknown", "running", "silent", "finished", "stopped"]:
        """How a DSO stood when the sockets were last read: "silent" if its heartbeats ceased."""
        peer = self._peers.get(dso)
        if peer is None or peer.heartbeat is None:
            return "unknown"
        patience = SILENT_BEATS * peer.heartbeat.period_seconds
        if peer.heartbeat.state == "running" and time.monotonic() - peer.heard_at > patience:
            return "silent"
        return peer.heartbeat.state

    @property
    def dsos(self) -> list[str]:
        """The DSOs heard from so far."""
        return list(self._peers)

    @property
    def other_dsos(self) -> list[str]:
        """The DSOs that were heard from, but are not among those asked for."""
        return list(self._others)

    @property
    def only_others_finished(self) -> bool:
        """Whether every endpoint has finished without one of the DSOs that were asked for."""
        done = {link for link, beat in self._others.values() if beat.state == "finished"}
        return not self._peers and len(done) == len(self._links)

    @property
    def finished(self) -> bool:
        """Whether every endpoint was heard from, and all of its DSOs have finished."""
        heard = {peer.link for peer in self._peers.values()}
        done = all(self.state(dso) == "finished" for dso in self._peers)
        return done and len(heard) == len(self._links)

    def request(self, request: Request, timeout: float = 10.0) -> Reply:
        """Send a request to the DSO that it names. Raises TimeoutError if that does not answer."""
        [reply] = self.request_all([request], timeout)
        if reply is None:
            fault = "did not answer" if request.dso in self._peers else "was not heard from"
            raise TimeoutError(f"DSO {request.dso!r} {fault} in {timeout:.3g} s")
        return reply

    def request_all(
        self, requests: Sequence[Request], timeout: float, stop: Callable[[], bool] = bool
    ) -> list[Reply | None]:
        """Send requests side by side, and again to a DSO that restarts meanwhile.

        A reply is None if it has not come within the timeout, or before `stop` turns true.
        """
        replies: list[Reply | None] = [None] * len(requests)
        sent_to: dict[int, _Peer] = {}
        sockets: dict[int, zmq.Socket] = {}
        try:
            for _ in self._listening(timeout, sockets.values()):
                for number, request in enumerate(requests):
                    peer = self._peers.get(request.dso)
                    if number in sockets and sockets[number].poll(0):
                        with sockets.pop(number) as socket:
                            replies[number] = read_reply(socket)
                    if replies[number] or not (peer and peer.heartbeat and peer.link.requests):
                        continue
                    has_room = number in sockets or len(sockets) < self._requests_at_once
                    if has_room and sent_to.get(number) is not peer:
                        if number in sockets:
                            sockets[number].close()
                        sent_to[number], sockets[number] = peer, peer.link.send(request)
                if all(replies) or stop():
                    break
        finally:
            for socket in sockets.values():
                socket.close()
        return replies

    def close(self) -> None:
        """Close the sockets."""
        while self._links:
            self._links.pop().close()
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _listening(self, timeout: float, also: Iterable[zmq.Socket] = ()) -> Iterator[None]:
        """Read what has come, then what comes within the timeout, yielding after each batch."""
        deadline = time.monotonic() + timeout
        if len(self._unread) < UNREAD_REGIONS // 2:
            self._listen(0.0)
        yield
        while (left := deadline - time.monotonic()) > 0:
            self._listen(min(left, 0.2), also)
            yield

    def _listen(self, seconds: float, also: Iterable[zmq.Socket] = ()) -> None:
        zmq.select([*(link.socket for link in self._links), *also], [], [], seconds)
        for link in self._links:
            # Bounded, so that one publisher's flood does not shut out the others.
            for _ in range(UNREAD_REGIONS // 2 // len(self._links)):
                if not link.socket.poll(0):
                    break
                try:
                    if frames := link.frames.read():
                        self._take(link, from_frames(frames))
                except MessageError as error:
                    self.refused += 1
                    log(WARNING, "message_refused", endpoint=link.endpoint, reason=str(error))
            link.watch()

    def _take(self, link: Link, message: Published) -> None:
        if self._wanted and message.dso not in self._wanted:
            has_room = message.dso in self._others or len(self._others) < _OTHER_DSOS
            if has_room and isinstance(message, Heartbeat):
                self._others[message.dso] = link, message
            return
        peer = self._peers.get(message.dso)
        if peer and peer.link is not link and self.state(message.dso) == "running":
            raise MessageError(f"DSO {message.dso!r} is published by {peer.link.endpoint}")
        if peer is None or peer.run != message.run:
            if peer is not None:
                log(INFO, "dso_restarted", dso=message.dso, run=message.run)
            peer = self._peers[message.dso] = _Peer(link, message.run)
        peer.link, peer.heard_at = link, time.monotonic()
        if isinstance(message, Heartbeat):
            if message.metered and message.metered != self.metered(message.dso):
                readings = self._readings.setdefault(message.dso, deque(maxlen=KEPT_READINGS))
                readings.append(message.metered)
            peer.heartbeat = message
            link.note_requests(message)
            if message.seq == 0 and peer.seq is None:
                peer.seq = 0
            self._fill_gap(peer, message.dso, message.seq)
        else:
            self._fill_gap(peer, message.dso, message.seq - 1)
            self._deliver(peer, message)

    def _deliver(self, peer: _Peer, region: RegionMessage) -> None:
        if peer.seq is None or region.seq > peer.seq:
            self._skip_to(peer, region.dso, region.seq - 1)
            peer.seq, peer.latest = region.seq, region
            self._unread.append(region)

    def _fill_gap(self, peer: _Peer, dso: str, last_seq: int) -> None:
        can_replay = self._replay and peer.link.requests
        while can_replay and peer.seq is not None and (first := peer.seq + 1) <= last_seq:
            request = ReplayRequest(dso=dso, run=peer.run, from_seq=first, to_seq=last_seq)
            with peer.link.send(request) as socket:
                if not socket.poll(REPLAY_TIMEOUT_MS):
                    break
                reply = read_reply(socket)
            for region in reply.regions or ():
                if (region.dso, region.run) == (dso, peer.run):
                    self._deliver(peer, region)
            if peer.seq < first:
                break
        self._skip_to(peer, dso, last_seq)

    def _skip_to(self, peer: _Peer, dso: str, seq: int) -> None:
        if peer.seq is not None and seq > peer.seq:
            log(WARNING, "regions_lost", dso=dso, from_seq=peer.seq + 1, to_seq=seq)
            self.lost += seq - peer.seq
            peer.seq = seq
