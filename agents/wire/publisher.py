"""The DSO's side of the wire. A thread serves the sockets while the DSO computes."""

from __future__ import annotations

import queue
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from logging import WARNING
from typing import Any, Self

import zmq
from pydantic import ValidationError

from quickflex_agents.wire import endpoints
from quickflex_agents.wire.allow_list import AllowList
from quickflex_agents.wire.base import MAX_MESSAGE_BYTES, MessageError, explain
from quickflex_agents.wire.frames import FrameReader
from quickflex_agents.wire.keys import Keys
from quickflex_agents.wire.logs import log
from quickflex_agents.wire.messages import (
    ForecastRequest,
    Heartbeat,
    Metered,
    ReplayRequest,
    Reply,
    SetpointRequest,
    State,
    read_request,
    to_frames,
)
from quickflex_agents.wire.regions import RegionMessage
from quickflex_agents.wire.stream import Stream
from quickflex_core.errors import InputError

QUEUED_FOR_A_SUBSCRIBER = 1000
_QUEUED_FOR_A_DSO = 8
WAITING_REQUESTS = 256
WAITING_BYTES = 2 * MAX_MESSAGE_BYTES
_LONGEST_ADDRESS = 255  # bytes: a frame of a request's envelope
FLUSH_MS = 2000


@dataclass(frozen=True)
class Pending:
    """A valid request for one of our DSOs. Call `answer` once."""

    request: SetpointRequest | ForecastRequest
    answer: Callable[[Reply], None] = field(repr=False)


class Publisher:
    """Publishes the regions of the named DSOs, and takes requests for them on a second socket.

    `requests` defaults to a free port beside `endpoint`, which the heartbeats announce. Replays
    are answered here. Set points and forecasts wait for `next_request` if their type is in
    `accepts`, and are refused otherwise. A publisher that relays another's messages takes the same
    `run` and `first_seq`, and so leaves them as they are.
    """

    def __init__(
        self,
        endpoint: str = endpoints.ANY_LOOPBACK_PORT,
        *,
        dsos: Sequence[str],
        requests: str | None = None,
        accepts: Sequence[str] = (),
        keys: Keys | None = None,
        insecure: bool = False,
        heartbeat_seconds: float = 1.0,
        history: int = 256,
        run: str | None = None,
        first_seq: int = 1,
    ) -> None:
        endpoint = endpoints.full_endpoint(endpoint)
        requests = endpoints.full_endpoint(requests or endpoints.with_port(endpoint, "*"))
        for address in (endpoint, requests):
            endpoints.check_exposure(address, keys, insecure)
        self.run = run or uuid.uuid4().hex[:16]
        self.refused = 0  # requests, since the start
        self._heartbeat = _first_heartbeat(dsos, self.run, heartbeat_seconds)
        self._seq = dict.fromkeys(dsos, first_seq - 1)
        self._accepts = accepts
        self._pending: queue.Queue[tuple[Pending, int]] = queue.Queue(WAITING_REQUESTS)
        # Each count is written by one thread only.
        self._bytes_queued = self._bytes_taken = 0
        self._jobs: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._lock = threading.RLock()
        self._last_state: State | None = None
        self._context = zmq.Context()
        try:
            self._open(endpoint, requests, keys, history)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)
        self._thread.start()

    def publish(self, message: RegionMessage) -> RegionMessage:
        """Send a region, and return it with its `run` and `seq`. No subscriber can delay this."""
        with self._lock:
            dso, seq = message.dso, self._seq[message.dso] + 1
            message = message.model_copy(update={"run": self.run, "seq": seq})
            text = to_frames(message)[1]
            self._in_thread(lambda: self._stream.send(dso, seq, text))
            self._seq[dso] = seq
        return message

    def meter(self, dso: str, metered: Metered, *later: Metered) -> None:
        """Report what a DSO delivered in its last finished interval, or in several, in order."""
        self._in_thread(lambda: self._stream.meter(dso, (metered, *later)))

    def metered_from(self, dso: str) -> datetime | None:
        """The latest time from which a client has asked for a DSO's readings."""
        return self._stream.metered_from.get(dso)

    def next_request(self, timeout: float = 0.0) -> Pending | None:
        """The oldest request that waits for an answer, or None after `timeout` seconds."""
        try:
            pending, size = self._pending.get(timeout=max(timeout, 0.0))
        except queue.Empty:
            return None
        self._bytes_taken += size
        return pending

    def close(self, state: State = "finished") -> None:
        """Say goodbye with a last heartbeat, and wait briefly until all that is queued has left."""
        with self._lock:
            if self._context.closed:
                return
            if self._thread.is_alive():
                for _ in range(self._pending.qsize()):
                    self._pending.get()[0].answer(Reply.refused(f"the DSO has {state}"))
                self._in_thread(lambda: setattr(self, "_last_state", state))
                self._thread.join()
            self._stream.socket.close(FLUSH_MS)
            self._router.close(FLUSH_MS)
            self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close("stopped" if error else "finished")

    def _open(self, endpoint: str, requests: str, keys: Keys | None, history: int) -> None:
        self._xpub = endpoints.new_socket(self._context, zmq.XPUB, endpoint)
        # Without this, a subscription that somebody else already holds is not passed on to us.
        self._xpub.setsockopt(zmq.XPUB_VERBOSE, 1)
        self._xpub.sndhwm = QUEUED_FOR_A_SUBSCRIBER + _QUEUED_FOR_A_DSO * (len(self._seq) - 1)
        self._xpub.maxmsgsize = 4096  # subscribers send nothing but topics
        self._router = endpoints.new_socket(self._context, zmq.ROUTER, requests)
        self._router.rcvhwm, self._router.sndhwm = 4, 2 * WAITING_REQUESTS
        self._frames = FrameReader(self._router)
        self._allow_list = AllowList(self._context, keys) if keys else None
        if self._allow_list:
            self._allow_list.protect(self._xpub)
            self._allow_list.protect(self._router)
        self.endpoint = endpoints.bind(self._xpub, endpoint)
        bound = endpoints.bind(self._router, endpoints.from_any_folder(requests))
        self.requests = endpoints.from_any_folder(bound)
        announced: dict[str, int | str] = {"seq": min(self._seq.values())}
        if requests.startswith("ipc://"):
            announced["request_endpoint"] = self.requests
        else:
            announced["request_port"] = int(self.requests.rpartition(":")[2])
        heartbeat = self._heartbeat.model_copy(update=announced)
        self._stream = Stream(self._xpub, self._seq, heartbeat, history)
        self._bell, self._ringer = self._context.socket(zmq.PAIR), self._context.socket(zmq.PAIR)
        self._bell.bind("inproc://jobs")
        self._ringer.connect("inproc://jobs")

    def _in_thread(self, job: Callable[[], None]) -> None:
        with self._lock:
            if not self._thread.is_alive():
                raise RuntimeError(f"the publisher on {self.endpoint} has stopped")
            self._jobs.put(job)
            self._ringer.send(b"")

    def _serve(self) -> None:
        handlers = {
            self._xpub: self._stream.welcome,
            self._bell: self._do_jobs,
            self._router: self._take_request,
        }
        if self._allow_list:
            handlers[self._allow_list.socket] = self._allow_list.decide
        poller = zmq.Poller()
        for socket in handlers:
            poller.register(socket, zmq.POLLIN)
        next_beat = time.monotonic()
        while self._last_state is None:
            if time.monotonic() >= next_beat:
                self._stream.beat()
                next_beat = time.monotonic() + self._heartbeat.period_seconds
            for socket, _ in poller.poll(max(1, int(1000 * (next_beat - time.monotonic())))):
                handlers[socket]()
        self._stream.beat(self._last_state)

    def _do_jobs(self) -> None:
        self._bell.recv()
        while not self._jobs.empty():
            self._jobs.get()()

    def _take_request(self) -> None:
        if not (frames := self._frames.read()):
            return
        envelope = _envelope(frames)
        body = frames[len(envelope) :]

        def answer(reply: Reply) -> None:
            self._in_thread(lambda: self._reply(envelope, reply))

        try:
            request = read_request(body)
            if request.dso not in self._seq:
                raise MessageError(f"no DSO {request.dso!r} here, only {', '.join(self._seq)}")
            if isinstance(request, ReplayRequest):
                self._reply(envelope, self._stream.replay(request))
            elif request.type not in self._accepts:
                raise MessageError(f"this publisher takes no {request.type} requests")
            elif self._bytes_queued - self._bytes_taken + len(body[0]) > WAITING_BYTES:
                raise queue.Full
            else:
                self._pending.put_nowait((Pending(request, answer), len(body[0])))
                self._bytes_queued += len(body[0])
        except MessageError as error:
            self._reply(envelope, Reply.refused(str(error)))
        except queue.Full:
            self._reply(envelope, Reply.refused("too many requests are waiting; try again"))
        except Exception as error:  # no request may end the thread, and the heartbeats with it
            self._reply(envelope, failure(error))

    def _reply(self, envelope: list[bytes], reply: Reply) -> None:
        if not reply.accepted:
            self.refused += 1
            log(WARNING, "request_refused", reason=reply.reason)
        self._router.send_multipart([*envelope, reply.to_json().encode()])


def sparing(dsos: int) -> dict[str, Any]:
    """A publisher's settings that keep many DSOs' heartbeats and history as small as ten's."""
    tens = max(dsos / 10, 1.0)
    return {"heartbeat_seconds": tens, "history": max(round(256 / tens), 4)}


def failure(error: Exception) -> Reply:
    """The refusal of a request that raised an error. The cause is for our own log alone."""
    log(WARNING, "request_failed", error=f"{type(error).__name__}: {error}"[:500])
    return Reply.refused("the DSO could not process this request")


def _envelope(frames: Sequence[memoryview]) -> list[bytes]:
    """The way back. A REQ socket ends it with an empty frame; a DEALER may send none."""
    for number, frame in enumerate(frames[:-1]):
        if len(frame) > _LONGEST_ADDRESS:
            break
        if not len(frame):
            return list(map(bytes, frames[: number + 1]))
    return [bytes(frames[0])]


def _first_heartbeat(dsos: Sequence[str], run: str, period_seconds: float) -> Heartbeat:
    """Also proves that each name can be a topic."""
    if not dsos:
        raise InputError("a publisher needs the name of at least one DSO")
    for dso in dsos:
        try:
            beat = Heartbeat(
                dso=dso, run=run, seq=0, state="running", period_seconds=period_seconds
            )
        except ValidationError as error:
            raise InputError(f"cannot publish as {dso!r}: {explain(error)}") from None
    return beat
