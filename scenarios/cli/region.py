"""`quickflex region`: a grid's flexibility region."""

from __future__ import annotations

import tomllib
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from quickflex_core.base.combinations import Where, judge
from quickflex_scenarios.cli import common
from quickflex_scenarios.cli.common import (
    FormulationOption,
    GridArgument,
    GridFlags,
    JsonOption,
    PlotOption,
    ToleranceOption,
)
from quickflex_scenarios.output import terminal

if TYPE_CHECKING:
    from quickflex_core.region.result import Region


def _band(text: str) -> Any:
    # Without its braces too, which a shell would want quoted.
    is_bare = "=" in text and not text.lstrip().startswith("{")
    try:
        return tomllib.loads(f"margin = {{{text}}}" if is_bare else f"margin = {text}")["margin"]
    except tomllib.TOMLDecodeError:
        raise typer.BadParameter("write a share as 0.05, or load=0.05,generation=0.1") from None


MarginOption = Annotated[
    Any,
    typer.Option(
        metavar="BAND",
        parser=_band,
        help="Find the firm region that holds over these forecast errors: 0.05, or a scenario's "
        "keys as in load=0.05,generation=0.1.",
    ),
]
FirmOption = Annotated[
    bool, typer.Option("--firm", help="Also find the polygon whose every point can be delivered.")
]
PriceOption = Annotated[
    bool, typer.Option("--price", help="Also find the least-cost point, and each point's cost.")
]
StoppingOption = Annotated[
    Literal["bound", "paper"],
    typer.Option(help="bound: the area missed is under --tol. paper: the last gain in area is."),
]


@common.with_grid_flags
def region(
    grid: GridArgument,
    grid_flags: GridFlags,
    formulation: FormulationOption = None,
    tol: ToleranceOption = 1e-3,
    stopping: StoppingOption = "bound",
    method: Annotated[
        str, typer.Option(help="quickflex, or a rival: monte-carlo, epsilon-constraint, radial.")
    ] = "quickflex",
    solves: Annotated[
        int | None, typer.Option(help="A rival's solves. By default QuickFlex's, or 1000 samples.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Monte Carlo's seed.")] = 0,
    firm: FirmOption = False,
    price: PriceOption = False,
    margin: MarginOption = None,
    plot: PlotOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compute the P and Q that a grid can exchange at its substation."""
    is_rival = method.lower() not in ("quickflex", "qf")
    flags = {"--firm": firm, "--price": price, "--seed": seed}
    flags |= {"--margin": margin is not None, "--solves": solves is not None}
    idle = judge(
        [name for name, is_given in flags.items() if is_given],
        Where.RIVAL if is_rival else Where.NO_RIVAL,
        not method.lower().startswith(("monte", "mc")) and Where.NOT_RANDOM,
    )
    terminal.print_notices(idle.values())
    opened = common.open_grid(grid, grid_flags)
    if price:
        common.print_default_costs(opened)
    from quickflex_core.grid.conditions import Conditions
    from quickflex_core.offer.margin import MarginTracker
    from quickflex_core.region.methods import rival_region

    with terminal.stages() as reach:
        reach("building the model", 0, None)
        options = {"tol": tol, "firm": firm, "priced": price, "stopping": stopping}
        tracker = MarginTracker.of(opened, formulation, margin, Where.NO_CLOCK, **options)
        reach("finding the region", 0, None)
        result = (
            rival_region(tracker.tracker, method, solves=solves, seed=seed)
            if is_rival
            else tracker.update(tracker.cases(Conditions.of(opened)))
        )
    if as_json:
        terminal.print_json(result.to_dict())
    elif len(result.vertices):
        _print_region(result, opened.name)
    if not len(result.vertices):
        terminal.print_error(result.message or f"the region is {result.status}")
    elif result.message:
        terminal.print_notices([result.message])
    if plot and len(result.vertices):
        from quickflex_scenarios.output.plots.region import plot_region
        from quickflex_scenarios.output.plots.style import save_figure

        save_figure(plot_region(result, title=opened.name), plot)
    raise typer.Exit(exit_status([result.status]))


def exit_status(statuses: Collection[str]) -> int:
    """The command's exit status after regions with these statuses."""
    if "failed" in statuses:
        return common.EXIT_FAILED
    return common.EXIT_INFEASIBLE if "infeasible" in statuses else 0


def _print_region(result: Region, name: str) -> None:
    from quickflex_core.base.names import listing
    from quickflex_core.geometry.polygon import union_area

    binding = result.binding or [()] * len(result.vertices)
    columns = {"grid limits that bind": [listing(list(limits), 3) for limits in binding]}
    if any(result.positions):
        at = ([f"{key} at {value}" for key, value in each.items()] for each in result.positions)
        columns = {"positions": [listing(each, 3) for each in at]} | columns
    terminal.print_table(
        ("P (MW)", "Q (Mvar)", *columns),
        zip(*result.vertices.T.tolist(), *columns.values(), strict=True),
        title="Vertices (positive into the grid)",
    )
    if split := result.split:
        terminal.print_table(
            ("infeed", "share of P", "share of Q", "largest error (MVA)"),
            zip(
                split.ids,
                split.shares[:, 0].real.tolist(),
                split.shares[:, 1].imag.tolist(),
                split.error_mva.tolist(),
                strict=True,
            ),
            title="How a change of the sum is split",
        )
    low, high = result.vertices.min(axis=0), result.vertices.max(axis=0)
    shape = {1: ": a point", 2: ": a segment"}.get(len(result.vertices), "")
    bound = f", of at most {result.area_bound:.6g}" if result.area_bound < 1e300 else ""
    rows = [
        ("status", result.status + shape),
        ("P", f"{low[0]:.5g} to {high[0]:.5g} MW"),
        ("Q", f"{low[1]:.5g} to {high[1]:.5g} Mvar"),
        ("area", f"{result.area:.6g} MW·Mvar{bound}"),
    ]
    if result.firm is not None and result.area > 0:
        firm_area, count = union_area(result.offered_pieces), len(result.offered_pieces)
        rows.append(("firm area", f"{firm_area:.6g} MW·Mvar, {firm_area / result.area:.1%} of it"))
        rows += [("pieces", str(count))] * (count > 1)
    if price := result.price:
        point = f"{price.p_mw:.5g} MW, {price.q_mvar:.5g} Mvar"
        rows.append(("least cost", f"{round(price.cost_per_h, 4) + 0.0:.6g} an hour, at {point}"))
    rows.append(("work", f"{result.solves} solves in {result.seconds:.3f} s"))
    terminal.print_table(("", ""), rows, title=f"{name}, {result.formulation}")
