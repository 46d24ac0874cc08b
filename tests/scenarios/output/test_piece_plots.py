"""Every figure shows all the pieces, and leaves their gaps empty."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from support.weak_line import island_scenario
from support.wire import region

from quickflex_core import compare, prepare_grid
from quickflex_core.geometry import polygon
from quickflex_core.geometry.outline import outline
from quickflex_scenarios import run_scenario
from quickflex_scenarios.output.plots.comparison import plot_panels
from quickflex_scenarios.output.plots.region import plot_region, plot_track
from quickflex_scenarios.output.plots.run import plot_run


def box(p_from, p_to, q_from, q_to):
    return np.array([[p_from, q_from], [p_to, q_from], [p_to, q_to], [p_from, q_to]], dtype=float)


FRAME = [box(0, 3, 0, 1), box(0, 3, 2, 3), box(0, 1, 0, 3), box(2, 3, 0, 3)]
CHAIN = [np.array([[4.0, 0], [5, 1]]), np.array([[5.0, 3], [5, 1]])]
PIECES = [*FRAME, *CHAIN, np.array([[3.7, 1.7]])]
OFFER = region(polygon.convex_hull(np.concatenate(PIECES)), firm=FRAME[0], pieces=PIECES)


def inked(figure, *points):
    """Whether the first plane has any colour at each point."""
    axes, canvas = figure.axes[0], FigureCanvasAgg(figure)
    axes.grid(visible=False)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3]
    places = axes.transData.transform(points).astype(int)
    return [bool(pixels[y, x].min() < 254) for x, y in places]


def test_an_outline_keeps_a_hole_and_joins_segments():
    rings, [curve], [dot] = outline(PIECES)
    assert [polygon.area(ring) for ring in rings] == [9, -1]
    assert len(curve) == 3 and dot.tolist() == [[3.7, 1.7]]
    assert outline([]) == ([], [], [])


def test_a_region_s_plot():
    offered, gaps = [(0.5, 2.5), (5, 2), (3.7, 1.7)], [(1.5, 1.5), (4.3, 2.3)]
    assert inked(plot_region(OFFER), *offered, *gaps) == [True] * 3 + [False] * 2


def test_a_track_s_plot_with_an_interval_that_has_no_region():
    times = pd.date_range("2026-06-15", periods=2, freq="h", tz="UTC")
    figure = plot_track(times, [PIECES, []])
    assert inked(figure, (5, 2), (3.7, 1.7), (4.3, 2.3)) == [True, True, False]


def test_a_region_s_picture_in_a_notebook():
    picture = ElementTree.fromstring(OFFER._repr_svg_())
    paths = [path.get("d") for path in picture.findall(".//{*}path")]
    assert "7 firm pieces" in "".join(picture.itertext())
    assert any(path.count("Z") == 2 for path in paths)
    assert any(path.count("L") == 2 and "Z" not in path for path in paths)
    assert picture.findall(".//{*}circle")


@pytest.fixture
def islands(tmp_path):
    return island_scenario(tmp_path, [2.4])


def test_a_comparison_shows_and_tells_what_its_hulls_bridge(islands):
    [dso] = islands["dso"]
    comparison = compare(prepare_grid(dso["grid"], {"resources": dso["resources"]}), [])
    assert any("55% of the hull" in notice for notice in comparison.notices)
    figure = plot_panels("formulations", [comparison])
    assert inked(figure, (2, -0.5), (2, 0.2), (2, 0.52)) == [True, True, False]


def test_a_run_s_plot(islands, tmp_path):
    run_scenario(islands, tmp_path / "out", report=False)
    assert inked(plot_run(tmp_path / "out"), (20, -5), (20, 2), (20, 5.2)) == [True, True, False]
