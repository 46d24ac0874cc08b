"""HTML in which text stays text, and the page around it."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

from quickflex_scenarios.output.figures import number

_SHARED_SCRIPTS = ("basics", "axes", "plane", "panel", "timechart", "controls")


class Html(str):
    """Markup. Any other string is escaped on its way into a page."""


def tag(name: str, *children: Any, **attributes: Any) -> Html:
    """An element. A child that is None is left out, and `class_` gives `class`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inner = "".join(
        child if isinstance(child, Html) else html.escape(str(child))
        for child in children
        if child is not None
    )
    return Html(f"<{name}{pairs}>{inner}</{name}>")


def tile(label: str, value: str, note: str, *, trouble: bool = False) -> Html:
    """One of the figures that a report opens with."""
    parts = tag("dt", label), tag("dd", value, class_="figure"), tag("dd", note)
    return tag("div", *parts, class_="tile trouble" if trouble else "tile")


def table(
    label: str, headers: Sequence[str], rows: Iterable[Sequence[Any]], **options: Any
) -> Html:
    """A table that scrolls in its own box. Numbers align right."""
    rows = list(rows)
    styles = [
        "number" if all(isinstance(row[column], int | float | None) for row in rows) else None
        for column in range(len(headers))
    ]

    def line(cell: str, values: Sequence[Any]) -> Html:
        texts = (value if isinstance(value, str) else number(value) for value in values)
        return tag("tr", *(tag(cell, t, class_=s) for t, s in zip(texts, styles, strict=True)))

    parts = tag("thead", line("th", headers)), tag("tbody", *(line("td", row) for row in rows))
    box = {"class_": "scrolls", "role": "region", "aria_label": label, "tabindex": 0}
    return tag("div", tag("table", *parts), **box, **options)


def folded(title: str, *children: Any, is_open: bool = False) -> Html:
    """A part that opens on a click."""
    return tag("details", tag("summary", title), *children, open="" if is_open else None)


def page(title: str, body: Iterable[Html | None], script: str, data: Any = None) -> str:
    """A whole page, with `script` from assets/. Only the live view, with no `data`, may fetch."""
    style = _asset("page.css")
    code = "\n".join(_asset(f"{name}.js") for name in (*_SHARED_SCRIPTS, script))
    policy = (
        f"default-src 'none'; img-src data:; style-src {_hash(style)}; script-src {_hash(code)}"
    )
    if data is None:
        policy += "; connect-src 'self'"
    # Without "<", no name can end the element.
    values = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<link rel="icon" href="data:,">',
            tag("title", title),
            f"<style>{style}</style>",
            tag(
                "main",
                *body,
                tag("noscript", "The charts need JavaScript: open this in a browser."),
            ),
            f'<script id="data" type="application/json">{values}</script>',
            f'<script type="module">{code}</script>\n</html>\n',
        ]
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
