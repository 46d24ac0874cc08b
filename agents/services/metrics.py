"""A service's figures for Prometheus, if they are asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from quickflex_agents.recorder.totals import missed_deadline
from quickflex_core.errors import InputError

_BUCKETS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_HISTOGRAMS = {
    "region_latency_seconds": ("From forecast in to region out.", ["dso"]),
    "dispatch_seconds": ("The time for the TSO's dispatch.", []),
}
_COUNTERS = {
    "intervals": ("Finished intervals.", []),
    "fallbacks": ("Intervals in which a DSO had no set point.", ["dso", "reason"]),
    "deadline_misses": ("Regions that were cut short or late.", ["dso"]),
}


class Metrics:
    """Served on a loopback port. Without a port, it keeps nothing."""

    def __init__(self, port: int | None = None) -> None:
        self._metrics: dict[str, Any] = {}
        self._server: Any = None
        self.port = port
        if port is not None:
            self._serve(port)

    def count(self, name: str, *labels: str) -> None:
        """Add one to a counter."""
        if self._metrics:
            self._series(name, labels).inc()

    def observe(self, name: str, seconds: float, *labels: str) -> None:
        """Add a time to a histogram."""
        if self._metrics:
            self._series(name, labels).observe(seconds)

    def count_interval(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Count a finished interval, from its rows of intervals.csv."""
        self.count("intervals")
        for row in rows:
            if "fallback" in row:
                self.count("fallbacks", row["dso"], row["fallback"])
            if missed_deadline(row):
                self.count("deadline_misses", row["dso"])

    def follow_refusals(self, count: Callable[[], int]) -> None:
        """Report the sockets' own count of the messages that they refused."""
        if self._metrics:
            self._metrics["refused_messages"].set_function(count)

    def close(self) -> None:
        """Stop serving."""
        if self._server is not None:
            self._server.shutdown()
            self._server.server_close()

    def _series(self, name: str, labels: tuple[str, ...]) -> Any:
        return self._metrics[name].labels(*labels) if labels else self._metrics[name]

    def _serve(self, port: int) -> None:
        try:
            import prometheus_client as prometheus
        except ImportError:
            raise InputError("--metrics needs: pip install 'quickflex[metrics]'") from None

        registry = prometheus.CollectorRegistry()
        shared: dict[str, Any] = {"namespace": "quickflex", "registry": registry}
        for name, about in _HISTOGRAMS.items():
            self._metrics[name] = prometheus.Histogram(name, *about, buckets=_BUCKETS, **shared)
        for name, about in _COUNTERS.items():
            self._metrics[name] = prometheus.Counter(name, *about, **shared)
        self._metrics["refused_messages"] = prometheus.Gauge(
            "refused_messages", "Messages refused since the start.", **shared
        )
        try:
            self._server, _ = prometheus.start_http_server(port, "127.0.0.1", registry)
        except OSError as error:
            raise InputError(f"cannot serve metrics on port {port}: {error.strerror}") from None
        self.port = self._server.server_port
