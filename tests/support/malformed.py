"""Seeded messages that break the protocol."""

import json
import pickle
import random


def malformed(valid, numbers, count):
    """Spoilt forms of a valid message; `numbers` are keys that must hold finite numbers."""
    chance = random.Random(7)
    text = json.dumps(valid).encode()

    def changed(**values):
        return json.dumps(valid | values).encode()

    wrong = [float("nan"), float("inf"), -1e300, "1", None, [], {}, True]
    ways = [
        lambda: chance.randbytes(chance.randrange(200)),
        lambda: text[: chance.randrange(len(text))],
        lambda: pickle.dumps(valid),
        lambda: text.decode().encode("utf-16"),
        lambda: b"[" * 5000,
        lambda: json.dumps(chance.choice(wrong)).encode(),
        lambda: changed(schema=chance.choice([0, 2, "1", None])),
        lambda: changed(time=chance.choice(["noon", "2026-06-15T00:00:00", "\ud800", None])),
        lambda: changed(dso=chance.choice(["", "no/rth", "nobody", "\x1b[2J", 3])),
        lambda: changed(**{chance.choice(numbers): chance.choice(wrong)}),
    ]
    oversized = changed(padding="x" * 5_000_000)
    return [oversized] + [ways[number % len(ways)]() for number in range(count - 1)]
