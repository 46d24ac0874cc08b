"""Reading a message's frames without keeping more of them than the protocol has."""

from __future__ import annotations

import zmq

MOST_FRAMES = 16
# Between two slices, the socket's owner has its turn: a publisher's heartbeats go on.
_DROPPED_AT_ONCE = 10_000


class FrameReader:
    """ZeroMQ limits a frame's size, but not the number of frames in a message."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self._socket = socket
        self._dropping = False

    def read(self) -> list[memoryview]:
        """Call this when the socket is readable.

        It returns a message, cut to MOST_FRAMES, or nothing while it drops the rest of one.
        """
        frames: list[memoryview] = []
        was_dropping = self._dropping
        for _ in range(_DROPPED_AT_ONCE if was_dropping else MOST_FRAMES):
            frame = self._socket.recv(copy=False)
            self._dropping = frame.more
            if not was_dropping:
                frames.append(frame.buffer)
            if not frame.more:
                break
        return frames
