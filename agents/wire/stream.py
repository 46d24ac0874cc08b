"""The publishing socket: current regions for late joiners, heartbeats and the replay history."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import datetime

import zmq

from quickflex_agents.wire.messages import (
    KEPT_READINGS,
    Heartbeat,
    Metered,
    ReplayRequest,
    Reply,
    State,
    to_frames,
    topic,
)
from quickflex_agents.wire.regions import RegionMessage

REPLAY_PAGE = 32
# Replies wait in memory for a client that does not read them.
REPLAY_PAGE_BYTES = 2**18


class Stream:
    """Used by one thread only."""

    def __init__(
        self, socket: zmq.Socket, dsos: Iterable[str], heartbeat: Heartbeat, history: int
    ) -> None:
        self.socket = socket
        self._heartbeat = heartbeat
        self._sent: dict[str, deque[tuple[int, bytes]]] = {
            dso: deque(maxlen=history) for dso in dsos
        }
        self._metered = {dso: deque[Metered](maxlen=KEPT_READINGS) for dso in self._sent}
        self.metered_from: dict[str, datetime] = {}  # the latest that was asked for

    def send(self, dso: str, seq: int, text: bytes) -> None:
        """Publish a region, and keep it."""
        self._sent[dso].append((seq, text))
        self.socket.send_multipart([topic("region", dso), text])

    def meter(self, dso: str, readings: Sequence[Metered]) -> None:
        """Keep the readings, and put the last into a DSO's heartbeats, starting now."""
        self._metered[dso].extend(readings)
        self.beat(dsos=[dso])

    def beat(self, state: State = "running", dsos: Iterable[str] | None = None) -> None:
        """Publish a heartbeat for each DSO."""
        for dso in self._sent if dsos is None else dsos:
            sent = self._sent[dso]
            seq = sent[-1][0] if sent else self._heartbeat.seq
            metered = self._metered[dso][-1] if self._metered[dso] else None
            values = {"dso": dso, "seq": seq, "state": state, "metered": metered}
            self.socket.send_multipart(to_frames(self._heartbeat.model_copy(update=values)))

    def welcome(self) -> None:
        """Send what the new subscriptions match: once, however many came together."""
        prefixes = set()
        with contextlib.suppress(zmq.Again):
            for _ in range(1000):
                frame = self.socket.recv(zmq.NOBLOCK)
                if frame.startswith(b"\x01"):
                    prefixes.add(frame[1:])
        wanted = tuple(prefixes)
        for dso, sent in self._sent.items():
            if sent and topic("region", dso).startswith(wanted):
                self.socket.send_multipart([topic("region", dso), sent[-1][1]])
        self.beat(dsos=[dso for dso in self._sent if topic("heartbeat", dso).startswith(wanted)])

    def replay(self, request: ReplayRequest) -> Reply:
        """The meter readings that are still kept, and the regions a page at a time."""
        run, dso, since = self._heartbeat.run, request.dso, request.metered_from
        if request.run not in (None, run):
            return Reply.refused(f"that run has ended; the current run is {run}")
        reply = Reply(accepted=True, dso=dso)
        if request.from_seq is not None:
            reply = self._regions(dso, request.from_seq, request.to_seq)
        if since is None or not reply.accepted:
            return reply
        self.metered_from[dso] = max(since, self.metered_from.get(dso, since))
        readings = [reading for reading in self._metered[dso] if reading.time >= since]
        return reply.model_copy(update={"metered": readings})

    def _regions(self, dso: str, first: int, last: int | None) -> Reply:
        sent = self._sent[dso]
        texts = [text for seq, text in sent if seq >= first and (last is None or seq <= last)]
        if not texts:
            kept = f"regions {sent[0][0]} to {sent[-1][0]} are" if sent else "none is"
            return Reply.refused(f"no region in that range; {kept} kept")
        page = texts[: min(REPLAY_PAGE, max(1, REPLAY_PAGE_BYTES // max(map(len, texts))))]
        regions = [RegionMessage.from_json(text) for text in page]
        return Reply(accepted=True, dso=dso, regions=regions, more=len(page) < len(texts))
