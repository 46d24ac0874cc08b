"""The search, on least squares, where trying every combination gives the answer."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from quickflex_core.positions.choices import Pieces, WholeNumber
from quickflex_core.positions.search import Answer, Search, Trial

# The columns nearly agree, so that rounding each number by itself is seldom best.
MATRIX = np.array([[1.0, 0.9, 0.7], [0.1, 0.4, -0.2], [0.0, 0.1, 0.3]])
TARGETS = np.random.default_rng(1).uniform(-2, 2, (12, 3)) @ MATRIX.T
TAPS = [WholeNumber(-2, 2) for _ in range(3)]


def nearest_within(low, high, target):
    low, high = np.ravel(low).astype(float), np.ravel(high) + 1e-12
    return lsq_linear(MATRIX, target, (low, high), method="bvls")


class Taps:
    def __init__(self, is_allowed=lambda subsets: True):
        self.batches, self.is_allowed = [], is_allowed

    def __call__(self, trials):
        self.batches.append(len(trials))
        return [
            self.answer(x.goal, x.subsets) if self.is_allowed(x.subsets) else None for x in trials
        ]

    def answer(self, goal, subsets=tuple(tap.options for tap in TAPS)):
        fit = nearest_within([x[0] for x in subsets], [x[-1] for x in subsets], TARGETS[goal])
        return Answer(fit.x.round(9), fit.x, (False, fit.cost))


def miss(goal, numbers):
    return np.linalg.norm(MATRIX @ numbers - TARGETS[goal])


def by_trying_all(goal):
    return list(min(product(range(-2, 3), repeat=3), key=partial(miss, goal)))


def test_branching_finds_the_best_whole_numbers_where_rounding_does_not():
    taps, misses = Taps(), 0
    for goal in range(len(TARGETS)):
        search = Search(
            TAPS, lambda trials, goal=goal: taps([x._replace(goal=goal) for x in trials])
        )
        assert search.best(taps.answer(goal), 100).tolist() == by_trying_all(goal)
        misses += taps.answer(goal).found.round().tolist() != by_trying_all(goal)
    assert misses


def test_a_dive_serves_all_goals_with_one_batch_for_each_choice():
    taps, goals = Taps(), range(len(TARGETS))
    found = Search(TAPS, taps).dive([taps.answer(goal) for goal in goals], 4)
    assert len(taps.batches) == len(TAPS)
    for goal in goals:
        own = [numbers.tolist() for row, numbers in found if row == goal]
        # A dive is only a guess, but its last choice is the best one, given those before it.
        others = [[*own[0][:2], last] for last in range(-2, 3)]
        assert own[0] == min(others, key=partial(miss, goal))
        assert own == sorted(own, key=partial(miss, goal))
        assert len(own) <= 4


def test_without_a_solution_at_whole_numbers_nothing_is_found():
    taps = Taps(lambda subsets: len(subsets[0]) > 1)
    assert Search(TAPS, taps).dive([taps.answer(0)], 2) == []
    taps = Taps(lambda subsets: False)
    assert Search(TAPS, taps).best(taps.answer(0), 100) is None


@pytest.mark.parametrize(("tolerance", "expected"), [(0.0, by_trying_all(0)), (100.0, [0, 0, 0])])
def test_preferred_options_stand_unless_others_are_cheaper(tolerance, expected):
    taps = Taps()
    found = Search(TAPS, taps, tolerance).best(taps.answer(0), 100, preferred=[0, 0, 0])
    assert found.tolist() == expected


def test_pieces_and_whole_numbers_mix_in_either_way_of_searching():
    square = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    pieces, tap = Pieces([square + np.array([x, 0]) for x in (0, 3, 6)]), WholeNumber(0, 3)

    def answer(trial):
        rows, numbers = trial.subsets
        vertices = pieces.vertices(rows)
        point = np.clip([2.1, 0.5], vertices.min(axis=0), vertices.max(axis=0))
        number = np.clip(point[0] - 0.6, numbers[0], numbers[-1])
        cost = (point[0] - 2.1) ** 2 + (number - point[0] + 0.6) ** 2
        return Answer([*point, number], [point, number], (False, cost))

    free = answer(Trial(0, (pieces.options, tap.options), None))
    diving, branching = (Search([pieces, tap], lambda x: map(answer, x)) for _ in range(2))
    assert diving.dive([free], 1) == [(0, [3.0, 0.5, 2.0])]
    assert branching.best(free, 100) == [3.0, 0.5, 2.0]
