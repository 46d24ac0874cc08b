import http.client
import json
import signal
import subprocess
import sys
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import pytest
from support.browser import drawn, keep_screenshot
from support.reports import EXACT
from support.wire import DIAMOND, PATIENCE, at, message
from typer.testing import CliRunner

from quickflex_agents.wire import Publisher
from quickflex_agents.wire.messages import Metered
from quickflex_scenarios.cli.main import app
from quickflex_scenarios.output.report import live
from quickflex_scenarios.output.report.live import LiveView

NOBODY = SimpleNamespace(dsos=[])


def get(view, path, host=None):
    connection = http.client.HTTPConnection(urlsplit(view.url).netloc, timeout=PATIENCE)
    connection.request("GET", path, headers={"Host": host} if host else {})
    with connection.getresponse() as reply:
        return reply.status, reply.read()


def test_the_page_follows_a_stream_and_the_slider_goes_back(page):
    wide = 2 * np.array(DIAMOND)
    with Publisher(dsos=[EXACT]) as publisher:
        listen = ["listen", publisher.endpoint, "--web", "--log", "json"]
        command = [sys.executable, "-m", "quickflex_scenarios.cli.main", *listen]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL)
        try:
            url = json.loads(process.stderr.readline())["url"]
            page.goto(url)
            assert "Waiting" in page.inner_text("#status")
            publisher.publish(message(EXACT, 0))
            page.get_by_text("2026-06-15 00:00 UTC").wait_for()
            np.testing.assert_allclose(drawn(page), DIAMOND, atol=1e-3)
            publisher.publish(message(EXACT, 1, [], status="infeasible"))
            publisher.publish(message(EXACT, 2, wide, firm=0.9 * wide))
            page.get_by_text("2026-06-15 00:30 UTC").wait_for()
            np.testing.assert_allclose(drawn(page, "firm"), 0.9 * wide, atol=1e-3)
            keep_screenshot(page, "live")

            page.locator("#time").press("Home")
            publisher.publish(message(EXACT, 3))
            publisher.close()
            page.get_by_text(f"{EXACT}: finished").wait_for()
            page.locator("#time[max='3']").wait_for()
            assert page.inner_text("#moment") == "2026-06-15 00:00 UTC"
            np.testing.assert_allclose(drawn(page), DIAMOND, atol=1e-3)
            assert all(request.startswith(url) for request in page.requests_made)
            page.goto("about:blank")
            process.send_signal(signal.SIGINT)
            assert process.wait(PATIENCE) == 0
        finally:
            process.kill()
            process.communicate()


def test_a_restarted_publisher_replaces_its_later_regions_and_a_meter_adds_its_point(page):
    again = message("north", 1).model_copy(update={"run": "second"})
    metered = SimpleNamespace(
        dsos=["north"],
        state=lambda _: "silent",
        latest=lambda _: again,
        metered=lambda _: Metered(time=at(1), p_mw=0.25, q_mvar=0.5, had_setpoint=True),
    )
    with LiveView() as view:
        for interval in range(4):
            view.update(message("north", interval), NOBODY)
        page.goto(view.url)
        page.get_by_text("2026-06-15 00:45 UTC").wait_for()
        view.update(again, metered)
        page.get_by_text("0.2500 MW, 0.5000 Mvar").wait_for()
        assert page.inner_text("#moment") == "2026-06-15 00:15 UTC"
        assert page.inner_text("#status.warning") == "north: silent"
        page.goto("about:blank")


@pytest.mark.parametrize(
    ("path", "host", "status"),
    [
        ("/", None, 200),
        ("/news", "localhost:8000", 200),
        ("/", "example.test", 403),
        ("/news", "localhost.example.test", 403),
        ("/news?after=x", None, 400),
        ("/summary.json", None, 404),
    ],
)
def test_only_loopback_names_and_two_paths_are_served(path, host, status):
    with LiveView() as view:
        assert view.url.startswith("http://127.0.0.1:")
        assert get(view, path, host)[0] == status


def test_only_the_latest_regions_are_kept_and_only_news_is_sent(monkeypatch):
    monkeypatch.setattr(live, "MOST_FRAMES", 3)
    with LiveView() as view:
        for interval in range(5):
            view.update(message("north", interval), NOBODY)
        news = json.loads(get(view, "/news?view=another&after=5")[1])
        assert [frame["serial"] for frame in news["frames"]] == [3, 4, 5]
        later = json.loads(get(view, f"/news?view={news['view']}&after=4")[1])
        assert later["frames"] == news["frames"][2:]


def test_a_port_in_use_and_a_port_without_web_are_bad_input(publisher):
    with LiveView() as view:
        listen = ["listen", publisher.endpoint, "--port", str(urlsplit(view.url).port)]
        taken, alone = (CliRunner().invoke(app, listen + more) for more in (["--web"], []))
    assert taken.exit_code == 2 and "in use" in taken.stderr
    assert alone.exit_code == 2 and "--web" in alone.stderr
