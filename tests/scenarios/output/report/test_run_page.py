"""The report in Chromium. The fixtures fail a test on a console message or any request."""

import numpy as np
import pytest
from support.browser import drawn, keep_screenshot
from support.cosim import lines
from support.reports import EXACT, INFEASIBLE, NIGHT, RELAXED, SUNNY, TITLE, stretched

from quickflex_scenarios import load_results, write_report


def line_of(run, dso, interval, name="regions"):
    return [line for line in lines(run, name) if line["dso"] == dso][interval]


def test_the_slider_moves_the_polygons(run, open_report):
    page = open_report(run)
    keep_screenshot(page, "run")
    page.locator("#time").press("Home")
    for interval in (0, 1):
        region = line_of(run, EXACT, interval)
        assert page.inner_text("#moment") == f"2026-06-15 0{interval}:00 UTC"
        np.testing.assert_allclose(drawn(page, "hull"), region["vertices"], atol=2e-3)
        np.testing.assert_allclose(drawn(page, "firm"), region["firm"], atol=2e-3)
        page.locator("#time").press("ArrowRight")


def test_the_findings_come_first_and_agree_with_the_rows(run, open_report):
    page = open_report(run)
    rows = load_results(run).intervals
    missed, asked = (rows["delivered"] == 0).sum(), rows["delivered"].count()
    assert missed > 0
    findings = page.inner_text("main > section:first-of-type")
    assert f"missed {missed} of {asked} set points" in findings
    assert "without a set point once (1 infeasible)." in findings
    assert f"{load_results(run).system['real_cost_per_h'].sum():,.0f}" in findings
    titles = set(page.locator("svg .title").all_text_contents())
    assert {"MW", "Mvar", "MWh", "cost/h", "ms", "Time (UTC)"} <= titles


def test_names_stay_text(run, open_report):
    page = open_report(run)
    assert page.inner_text("h1") == TITLE and page.title().startswith(TITLE)
    options = [f"{EXACT} (has problems)", f"{RELAXED} (has problems)", SUNNY]
    assert page.locator("#dso option").all_text_contents() == options
    assert page.locator("#dsos td:first-child").all_text_contents() == [EXACT, RELAXED, SUNNY]
    assert page.locator("img").count() == 0 and page.locator("script").count() == 2


def test_pointer_and_keyboard_both_name_the_limits_that_bind(run, open_report):
    page = open_report(run)
    page.locator("#time").fill("1")
    binding = line_of(run, EXACT, 1, "details")["binding"]
    vertex = next(number for number, limits in enumerate(binding) if limits)
    page.locator(".layers .limit").first.hover(force=True)
    assert page.is_visible(".plane .tooltip")
    assert all(limit in page.inner_text(".plane .tooltip") for limit in binding[vertex])
    page.mouse.move(0, 0)
    assert page.is_hidden(".plane .tooltip")
    for _ in range(3 + vertex + 1):  # the three points come first
        page.locator(".plane").press("ArrowRight")
    assert page.is_visible(".plane .tooltip")
    assert all(limit in page.inner_text(".plane .tooltip") for limit in binding[vertex])
    keep_screenshot(page, "hover")


def test_next_finds_an_infeasible_interval_and_a_missed_set_point(run, open_report):
    page = open_report(run)
    page.get_by_label("Next: No region").click()
    keep_screenshot(page, "infeasible")
    assert page.input_value("#time") == str(INFEASIBLE)
    assert page.locator(".layers .hull").count() == 0
    assert "no operating point" in page.inner_text("#facts")
    assert "Fallback (infeasible)" in page.inner_text("#facts")
    page.select_option("#dso", index=1)
    page.get_by_label("Next: Not delivered").click()
    keep_screenshot(page, "missed")
    assert "Missed by" in page.inner_text("#facts")
    assert (
        page.locator(".layers .set").bounding_box() != page.locator(".layers .real").bounding_box()
    )


def test_a_thin_region_is_magnified(run, open_report):
    page = open_report(run)
    page.select_option("#dso", SUNNY)
    page.locator("#time").fill(str(NIGHT))
    keep_screenshot(page, "thin")
    assert page.locator(".layers .hull").bounding_box()["width"] < 60
    assert page.locator(".inset .hull").bounding_box()["width"] > 120
    page.check("#zoom")
    assert page.locator(".layers .hull").bounding_box()["width"] > 500
    np.testing.assert_allclose(drawn(page), line_of(run, SUNNY, NIGHT)["vertices"], atol=2e-4)


def test_a_click_on_a_chart_chooses_its_time_and_play_runs_to_the_end(run, open_report):
    page = open_report(run)
    page.locator(".canvas").first.click(position={"x": 70, "y": 60})
    assert page.input_value("#time") == "0"
    page.click("#play")
    page.get_by_text("2026-06-15 05:00 UTC").wait_for()


def test_a_phone_needs_no_sideways_scrolling(run, open_report, page):
    page.set_viewport_size({"width": 390, "height": 800})
    open_report(run)
    keep_screenshot(page, "phone")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


@pytest.mark.parametrize(("intervals", "dsos"), [(35_040, 1), (1600, 50)])
def test_a_long_run_is_thinned_but_shows_its_one_bad_interval(
    run, tmp_path, open_report, intervals, dsos
):
    folder = stretched(run, tmp_path / "long", intervals, dsos, odd={333})
    assert write_report(folder).stat().st_size < 8e6
    page = open_report(folder)
    keep_screenshot(page, f"long{dsos}")
    assert "stands for" in page.inner_text("#thinning")
    page.select_option("#dso", index=min(dsos, 12) - 1)
    assert "No region: 1" in page.inner_text("#problems")
    page.get_by_label("Next: No region").click()
    assert page.inner_text("#moment") == "2026-06-18 11:15 UTC"
