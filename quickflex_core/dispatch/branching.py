"""The cheapest dispatch in which each of some choices has taken one of its options."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from quickflex_core.base.arrays import Floats
from quickflex_core.dispatch.opf import Opf, Outcome
from quickflex_core.errors import SolveError
from quickflex_core.positions.choices import Choice, Subset
from quickflex_core.positions.search import MOST_BRANCHING_SOLVES, Answer, Search, Trial

# For each choice, what has the model keep it within the hull of some of its options.
Choices = dict[Choice, Callable[[Subset], None]]

# Branching gets fewer solves in a larger model. A count, unlike a clock, keeps results repeatable.
_FEWEST_SOLVES, _VARIABLES_TIMES_SOLVES = 4, 20_000


def cheapest(
    opf: Opf,
    choices: Choices,
    values: Callable[[Outcome], Floats],
    tolerance_per_h: float,
    preferred: Sequence[int] | None = None,
    safe: Callable[[], Sequence[Subset]] | None = None,
) -> Outcome:
    """The outcome of `Search.best`, given a model that starts with all the options.

    `values` reads a row for each choice out of an outcome.
    """
    if not choices:
        return opf.solve()
    confined_to = {choice: choice.options for choice in choices}
    failures: list[SolveError] = []

    def answer() -> Answer[Outcome]:
        outcome = opf.solve()
        return Answer(outcome, values(outcome), outcome.rank, outcome.penalty_per_h)

    def solve(trials: Sequence[Trial[Outcome]]) -> Iterator[Answer[Outcome] | None]:
        for trial in trials:
            for (choice, confine), subset in zip(choices.items(), trial.subsets, strict=True):
                if subset != confined_to[choice]:
                    confine(subset)
                    confined_to[choice] = subset
            try:
                yield answer()
            except SolveError as error:
                failures.append(error)
                yield None

    solves = _VARIABLES_TIMES_SOLVES // len(opf.compiled.x0)
    solves = min(max(solves, _FEWEST_SOLVES), MOST_BRANCHING_SOLVES)
    found = Search(list(choices), solve, tolerance_per_h).best(answer(), solves, preferred, safe)
    if found is None:
        raise failures[-1]
    return found
