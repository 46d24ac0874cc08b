"""Headless Chromium for the tests of the report and the live view."""

import os
import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from support.wire import PATIENCE

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip("Chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=_QUIET, timeout=PATIENCE * 1000)


def watched_page(browser):
    """A page that notes its `errors` and its `requests_made`."""
    page = browser.new_page(viewport={"width": 1240, "height": 900})
    page.set_default_timeout(60_000)
    page.errors, page.requests_made = [], []
    page.on("console", lambda message: page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("request", lambda request: page.requests_made.append(request.url))
    return page


def keep_screenshot(page, name):
    """Into the folder that QUICKFLEX_SCREENSHOTS names, to be looked at."""
    if folder := os.environ.get("QUICKFLEX_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"), full_page=True)


def drawn(page, shape="hull", layer=0):
    """A polygon's corners in MW and Mvar, read off the axes' labels as a person would."""
    ticks = page.locator(".plane > svg > g:first-child > text[text-anchor]").evaluate_all(
        """texts => texts.map(text => [text.getAttribute("text-anchor"), text.textContent,
            +text.previousSibling.getAttribute("d").match(/[-\\d.]+/g)[0],
            +text.previousSibling.getAttribute("d").match(/[-\\d.]+/g)[1]])"""
    )

    def reading(anchor, axis):
        (first, at_first), *_, (last, at_last) = [
            (float(label.replace("\N{MINUS SIGN}", "-").replace(",", "")), place[axis])
            for side, label, *place in ticks
            if side == anchor
        ]
        return lambda at: first + (float(at) - at_first) * (last - first) / (at_last - at_first)

    p_of, q_of = reading("middle", 0), reading("end", 1)
    path = page.locator(f".layers .{shape}").nth(layer).get_attribute("d")
    return [[p_of(x), q_of(y)] for x, y in re.findall(r"([-\d.]+),([-\d.]+)", path)]
