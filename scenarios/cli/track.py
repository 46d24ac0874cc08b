"""`quickflex track`: a region for each row of a forecast."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import (
    FormulationOption,
    GridArgument,
    GridFlags,
    JsonOption,
    PlotOption,
    ToleranceOption,
)
from quickflex_scenarios.cli.forecast_flags import ForecastFlags, with_forecast_flags
from quickflex_scenarios.cli.region import (
    FirmOption,
    MarginOption,
    PriceOption,
    StoppingOption,
    exit_status,
)
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    from quickflex_core.region.result import Region

_HEADERS = ("min P MW", "max P MW", "min Q Mvar", "max Q Mvar", "area", "solves", "ms")


@with_forecast_flags
@common.with_grid_flags
def track(
    grid: GridArgument,
    grid_flags: GridFlags,
    forecast_flags: ForecastFlags,
    forecast: Annotated[
        str, typer.Option(metavar="FILE", help="A table, or a TOML file of series.")
    ],
    formulation: FormulationOption = None,
    tol: ToleranceOption = 1e-3,
    stopping: StoppingOption = "bound",
    firm: FirmOption = False,
    price: PriceOption = False,
    margin: MarginOption = None,
    cold: Annotated[bool, typer.Option("--cold", help="Start every region afresh.")] = False,
    step_minutes: Annotated[
        float | None, typer.Option(help="Resample the forecast to this step.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Follow a grid's region through a forecast, warm-starting each from the last."""
    from quickflex_core.forecast.reading import read_forecast
    from quickflex_core.io.files.dates import iso_time

    opened = common.open_grid(grid, grid_flags)
    if price:
        common.print_default_costs(opened)
    rows = read_forecast(forecast, opened, options=forecast_flags)
    terminal.print_notices(rows.notices)
    if step_minutes is not None:
        rows = rows.resampled(rows.times[0], step_minutes)
    from quickflex_core.offer.margin import MarginTracker
    from quickflex_core.offer.timed import tracked_regions

    tracker = MarginTracker.of(
        opened, formulation, margin, tol=tol, firm=firm, priced=price, stopping=stopping
    )
    statuses: Counter[str] = Counter()
    polygons, told = [], set()
    if not as_json:
        terminal.print_text(_line("time", "status", _HEADERS))
    with terminal.progress(len(rows), opened.name) as advance:
        regions = tracked_regions(tracker, rows, terminal.print_notices, cold=cold)
        for time, result in zip(map(iso_time, rows.starts_s), regions, strict=True):
            statuses[result.status] += 1
            if as_json:
                terminal.print_json({"time": time} | result.to_dict())
            else:
                terminal.print_text(_line(time, result.status, _cells(result)))
            # Why an offer is small stays the same for hours, so each cause is told once.
            cause = result.message.partition(":")[2] if result.status == "ok" else time
            if result.message and cause not in told:
                told.add(cause)
                terminal.print_notices([f"{time}: {result.message}"])
            if plot:
                polygons.append(result.offered_pieces)
            advance()
    if set(statuses) != {"ok"}:
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        terminal.print_notices([f"Of {len(rows)} intervals: {counts}."])
    if plot:
        from quickflex_scenarios.output.plots.region import plot_track
        from quickflex_scenarios.output.plots.style import save_figure

        kind = ", with a margin" if tracker.band else ", firm" * firm
        title = f"{opened.name}, {tracker.tracker.formulation}{kind}"
        save_figure(plot_track(rows.times, polygons, title=title), plot)
    raise typer.Exit(exit_status(statuses))


def _cells(result: Region) -> tuple[str, ...]:
    """The range and area of what is offered: the pieces, where there are any."""
    figures = result.offered_extent().values() if len(result.offered) else [None] * 5
    return (*map(terminal.format_cell, figures), str(result.solves), f"{1000 * result.seconds:.1f}")


def _line(time: str, status: str, cells: tuple[str, ...]) -> str:
    # Fixed widths, so that each line can be printed as soon as it is known.
    widths = (10, 10, 11, 11, 10, 7, 8)
    columns = (f" {cell:>{width - 1}}" for cell, width in zip(cells, widths, strict=True))
    return f"{time:<21}{status:<10}{''.join(columns)}"
