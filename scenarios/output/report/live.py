"""The PQ view of a stream, served on loopback."""

from __future__ import annotations

import json
import os
import socketserver
import sys
import threading
import uuid
from collections import OrderedDict
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import parse_qs, urlsplit

from quickflex_core.errors import InputError
from quickflex_core.geometry.polygon import union_area
from quickflex_scenarios.output.report.markup import page, tag
from quickflex_scenarios.output.report.timeline import MOST_FRAMES
from quickflex_scenarios.output.report.tracks import shapes

if TYPE_CHECKING:
    from quickflex_agents.wire import RegionMessage, Subscriber

_LOOPBACK_NAMES = ("127.0.0.1", "localhost")


class LiveView:
    """Keeps the latest regions, and serves them from its own thread. Port 0 takes a free one."""

    def __init__(self, port: int = 0) -> None:
        self._id = uuid.uuid4().hex
        self._lock = threading.Lock()
        self._serial = 0
        self._frames: OrderedDict[tuple[str, str, int], dict[str, Any]] = OrderedDict()
        self._states: dict[str, str] = {}
        status = tag("p", "Waiting for the first region.", id="status", role="status")
        body = [tag("header", tag("h1", "Live regions"), status), tag("div", id="explorer")]
        self.page = page("QuickFlex: live regions", body, "live").encode()
        try:
            self._server = _Server(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"--port {port}: {error.strerror}; choose another") from None
        self._server.view = self
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}/"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def update(self, region: RegionMessage | None, subscriber: Subscriber) -> None:
        """Show a new region, if there is one, and what the heartbeats have told meanwhile."""
        if region:
            self._add(region)
        self._watch(subscriber)

    def _add(self, region: RegionMessage) -> None:
        time = round(1000 * region.time.timestamp())
        frame = shapes(dict(region)) | {"dso": region.dso, "run": region.run, "time": time}
        frame |= {"status": region.status, "area": region.area}
        frame["offered_area"] = union_area(region.offered_pieces)
        frame["span"] = round(60_000 * region.step_minutes)
        if region.price:
            frame["own"] = [region.price.p_mw, region.price.q_mvar]
        self._store((region.dso, region.run, time), frame)

    def _watch(self, subscriber: Subscriber) -> None:
        self._states = {dso: subscriber.state(dso) for dso in subscriber.dsos}
        for dso in subscriber.dsos:
            latest, metered = subscriber.latest(dso), subscriber.metered(dso)
            if latest and metered and metered.p_mw is not None and metered.q_mvar is not None:
                key = dso, latest.run, round(1000 * metered.time.timestamp())
                if (frame := self._frames.get(key)) and "real" not in frame:
                    self._store(key, frame | {"real": [metered.p_mw, metered.q_mvar]})

    def news(self, view: str, after: int) -> bytes:
        """What has changed since a page last asked; everything, if it asked another process."""
        after = after if view == self._id else 0
        with self._lock:
            frames = [frame for frame in self._frames.values() if frame["serial"] > after]
            news = {"view": self._id, "serial": self._serial, "kept": MOST_FRAMES}
        return json.dumps(news | {"states": self._states, "frames": frames}).encode()

    def _store(self, key: tuple[str, str, int], frame: dict[str, Any]) -> None:
        with self._lock:
            self._serial += 1
            self._frames[key] = frame | {"serial": self._serial}
            if len(self._frames) > MOST_FRAMES:
                self._frames.popitem(last=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(socketserver.ThreadingTCPServer):
    view: LiveView
    daemon_threads = True
    allow_reuse_address = os.name == "posix"  # on Windows it would share a port that is in use

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab was closed
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        # Another site can point its own name at 127.0.0.1, but the browser then sends that name.
        # Any port will do, as one may be forwarded over SSH.
        if self.headers.get("Host", "").partition(":")[0].lower() not in _LOOPBACK_NAMES:
            return self.send_error(HTTPStatus.FORBIDDEN, "Open this as 127.0.0.1 or localhost")
        try:
            url = urlsplit(self.path)
            query = {name: values[0] for name, values in parse_qs(url.query).items()}
            after = int(query.get("after", 0))
        except ValueError:
            return self.send_error(HTTPStatus.BAD_REQUEST)
        if url.path == "/":
            return self._send("text/html; charset=utf-8", self.server.view.page)
        if url.path == "/news":
            news = self.server.view.news(query.get("view", ""), after)
            return self._send("application/json", news)
        return self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, content_type: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any, **__: Any) -> None:
        """The terminal belongs to the regions."""
