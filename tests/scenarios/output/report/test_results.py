import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support.cosim import lines
from support.reports import EXACT, INFEASIBLE, RELAXED, SUNNY, page_data
from support.wire import DIAMOND, region

from quickflex_scenarios import load_results, write_report


def test_tables_have_times_in_utc_and_names_as_they_were_given(run):
    results = load_results(str(run))
    for table in (results.intervals, results.regions):
        assert list(table["dso"]) == [EXACT, RELAXED, SUNNY] * 6
        assert table["time"][3] == pd.Timestamp("2026-06-15T01:00:00Z")
    assert set(results.storage["dso"]) == {EXACT} and EXACT in set(results.events["dso"])
    assert len(results.generators) == 2 * len(results.system) == 12
    assert results.system["real_cost_per_h"].sum() == pytest.approx(
        results.summary["totals"]["real_cost"]
    )


def test_regions_are_arrays_and_set_points_are_rows(run):
    results = load_results(run)
    np.testing.assert_array_equal(results.regions["firm"][0], lines(run)[0]["firm"])
    assert results.regions["firm"][1] is None
    assert results.regions["vertices"][3 * INFEASIBLE].shape == (0, 2)
    first = results.setpoints.iloc[0]
    saved = lines(run, "details")[0]["setpoints"][first["resource"]]
    assert [first["p_mw"], first["q_mvar"]] == saved


def test_a_killed_run_is_read_up_to_its_checkpoint(run, copy):
    finished = load_results(run)
    at_start = {"status": "running", "intervals": 0, "totals": {}}
    (copy / "summary.json").write_text(json.dumps(finished.summary | at_start))
    for name, half in (("intervals.csv", "2026-06-15T06:00:00Z,00"), ("regions.jsonl", '{"ti')):
        with (copy / name).open("a") as file:
            file.write(half)
    killed = load_results(copy)
    pd.testing.assert_frame_equal(killed.intervals, finished.intervals)
    assert len(killed.regions) == 18 and killed.summary["totals"] == finished.summary["totals"]
    assert "still going, or was killed" in write_report(copy).read_text(encoding="utf-8")
    assert page_data(copy) == page_data(run)


def test_a_folder_without_a_summary_loads_as_a_services_does(copy):
    (copy / "summary.json").unlink()
    assert load_results(copy).summary == {} and len(load_results(copy).intervals) == 18


def picture(shown):
    return ElementTree.fromstring(shown._repr_svg_())


def test_a_notebook_draws_a_region_against_its_axes():
    svg = picture(region(firm=np.array(DIAMOND) / 2, formulation="<b>&\x00"))
    hull, _, firm, _ = (
        np.array([point.split(",") for point in each.get("points").split()], dtype=float)
        for each in svg.iterfind("{*}polygon")
    )
    ticks = {(text.get("text-anchor"), text.text): text for text in svg.iterfind(".//{*}text")}
    assert hull[0, 0] == float(ticks["middle", "2.0"].get("x"))
    assert firm[1, 1] + 4 == pytest.approx(float(ticks["end", "0.5"].get("y")))
    assert "<b>&" in "".join(svg.itertext()) and "(Mvar)" in "".join(svg.itertext())


@pytest.mark.parametrize("vertices", [[[0, 0]], [[1e4, 0], [1e4, 1]], [[0, 0], [1e-5, 0], [0, 9]]])
def test_a_notebook_draws_points_segments_and_slivers(vertices):
    assert "nan" not in region(vertices)._repr_svg_()
    assert len(picture(region(vertices)).findall("{*}text")) > 6


def test_a_notebook_says_why_there_is_no_region():
    shown = region([], status="infeasible", message="bus:3 <low>")
    assert "bus:3 <low>" in "".join(picture(shown).itertext())
