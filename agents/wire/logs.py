"""Log records as an event's name and its fields."""

from __future__ import annotations

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

LOGGER = logging.getLogger("quickflex")


def log(level: int, event: str, **fields: Any) -> None:
    """Log an event. Values are written as JSON, so a peer's text cannot forge a line."""
    pairs = " ".join(f"{key}={json.dumps(value, default=str)}" for key, value in fields.items())
    LOGGER.log(level, "%s %s", event, pairs, extra={"event": event, "fields": fields})


class JsonFormatter(logging.Formatter):
    """A JSON object a line."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "at": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", None) or record.getMessage(),
        }
        return json.dumps(line | getattr(record, "fields", {}), default=str)


def log_to_stderr(*, as_json: bool) -> None:
    """Send the events to standard error, as JSON lines or as text."""
    handler = logging.StreamHandler(sys.stderr)
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S")
    handler.setFormatter(JsonFormatter() if as_json else text)
    LOGGER.handlers = [handler]
    LOGGER.propagate = False
    LOGGER.setLevel(logging.INFO)
