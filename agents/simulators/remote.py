"""Simulators in other processes, over mosaik's own link, watched so that none can hang a run."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any

from mosaik.proxies import RemoteProxy
from mosaik.starters import Starter
from mosaik_api_v3.connection import Channel, RemoteException

from quickflex_agents.errors import RunError
from quickflex_core.errors import InputError

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
_LOOK_SECONDS = 0.2


class WatchedStarter(Starter):
    """Starts a simulator on the link that `connect` opens. `label` is what messages call it."""

    def __init__(
        self, connect: Callable[[], Awaitable[Streams]], label: str, timeout_seconds: float
    ) -> None:
        self.api_version = None
        self._connect, self._label, self._timeout_seconds = connect, label, timeout_seconds

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> RemoteProxy:
        try:
            streams = await asyncio.wait_for(self._connect(), self._timeout_seconds)
        except OSError as error:
            cause = error.strerror or "it does not answer"
            raise RunError(f"cannot reach {self._label}: {cause}") from None
        return _WatchedProxy(streams, mosaik_remote, self._label, self._timeout_seconds)

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """It has no form in a `sim_config`."""


class _WatchedProxy(RemoteProxy):
    """mosaik waits for ever on a simulator that froze, or that died between two calls."""

    def __init__(self, streams: Streams, remote: Any, label: str, timeout_seconds: float) -> None:
        super().__init__(Channel(*streams, name=label), remote)
        self._reader, self._writer = streams
        self._label, self._timeout_seconds = label, timeout_seconds

    async def send(self, request: Any) -> Any:
        call = asyncio.ensure_future(self._channel.send(request))
        try:
            # Counted and not timed, so that our own slow steps are not held against it.
            for _ in range(int(self._timeout_seconds / _LOOK_SECONDS) + 1):
                await asyncio.wait([call], timeout=_LOOK_SECONDS)
                if call.done():
                    return call.result()
                if self._reader.at_eof() or self._reader.exception():
                    raise EOFError
            raise RunError(f"{self._label} has not answered for {self._timeout_seconds:g} s")
        except (EOFError, OSError):
            raise RunError(f"{self._label} has died, or its link has broken") from None
        except RemoteException as error:
            if error.remote_type in ("InputError", "MessageError"):
                raise InputError(error.remote_msg) from None
            cause = f"{error.remote_type}: {error.remote_msg}"
            raise RunError(f"{self._label} has failed with {cause}") from error
        finally:
            call.cancel()

    async def stop(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            await asyncio.wait_for(self._channel.send(["stop", [], {}]), _LOOK_SECONDS)
        self._writer.transport.abort()
