"""The publishing socket: current regions for late joiners, heartbeats and the replay history."""

from __future__ import annotations

import contextlib
from collections import deque
from collections.abc import Iterable

import zmq

from quickflex_agents.wire.base import MAX_MESSAGE_BYTES
from quickflex_agents.wire.messages import (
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


class Stream:
    """Used by one thread only."""

    def __init__(
        self, socket: zmq.Socket, dsos: Iterable[str], heartbeat: Heartbeat, history: int
    ) -> None:
        self.socket = socket
        self._heartbeat = heartbeat
        self._metered: dict[str, Metered] = {}
        self._sent: dict[str, deque[tuple[int, bytes]]] = {
            dso: deque(maxlen=history) for dso in dsos
        }

    def send(self, dso: str, seq: int, text: bytes) -> None:
        """Publish a region, and keep it."""
        self._sent[dso].append((seq, text))
        self.socket.send_multipart([topic("region", dso), text])

    def meter(self, dso: str, metered: Metered) -> None:
        """Put a reading into a DSO's heartbeats, starting now."""
        self._metered[dso] = metered
        self.beat(dsos=[dso])

    def beat(self, state: State = "running", dsos: Iterable[str] | None = None) -> None:
        """Publish a heartbeat for each DSO."""
        for dso in self._sent if dsos is None else dsos:
            sent = self._sent[dso]
            seq = sent[-1][0] if sent else self._heartbeat.seq
            values = {"dso": dso, "seq": seq, "state": state, "metered": self._metered.get(dso)}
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
        """The regions that are still kept, a page at a time."""
        run, sent = self._heartbeat.run, self._sent[request.dso]
        if request.run not in (None, run):
            return Reply.refused(f"that run has ended; the current run is {run}")
        last = request.to_seq
        texts = [t for n, t in sent if n >= request.from_seq and (last is None or n <= last)]
        if not texts:
            kept = f"regions {sent[0][0]} to {sent[-1][0]} are" if sent else "none is"
            return Reply.refused(f"no region in that range; {kept} kept")
        page = texts[: min(REPLAY_PAGE, max(1, MAX_MESSAGE_BYTES // 2 // max(map(len, texts))))]
        regions = [RegionMessage.from_json(text) for text in page]
        return Reply(accepted=True, dso=request.dso, regions=regions, more=len(page) < len(texts))
