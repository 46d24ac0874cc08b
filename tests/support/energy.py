"""Timed loads written out one by one, as linear constraints that share no code with the product."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

START = pd.Timestamp("2026-06-15T00:00Z")


def stays_table(hours, energy_kwh, power_kw, buses):
    """`hours` has a row (arrival, departure) for each vehicle."""
    arrival, departure = (START + pd.to_timedelta(x, "h") for x in np.transpose(hours))
    times = {"arrival": arrival, "departure": departure}
    return pd.DataFrame({"bus": buses, **times, "energy_kwh": energy_kwh, "power_kw": power_kw})


class Loads:
    """Each has hourly powers within `low` and `high`, and `floor <= matrix @ powers <= ceiling`."""

    def __init__(self, steps):
        self.steps, self.ids, self.parts = steps, [], []

    def add(self, name, low, high, matrix, floor, ceiling):
        rows = len(matrix)
        self.ids.append(name)
        limits = (np.broadcast_to(each, self.steps) for each in (low, high))
        self.parts.append((*limits, matrix, *(np.broadcast_to(x, rows) for x in (floor, ceiling))))

    def vehicles(self, table):
        ends = np.arange(1, self.steps + 1)
        for number, row in enumerate(table.itertuples(), 1):
            come, go = ((x - START) / pd.Timedelta("1h") for x in (row.arrival, row.departure))
            there = (np.minimum(ends, go) - np.maximum(ends - 1, come)).clip(0)
            name, mwh = f"vehicle:{getattr(row, 'id', number)}", row.energy_kwh / 1e3
            self.add(name, 0, there * row.power_kw / 1e3, np.ones((1, self.steps)), mwh, mwh)

    def store(self, name, high, start, least, most, gain=1.0, drain=0.0, loss=0.0):
        age = np.subtract.outer(np.arange(self.steps), np.arange(self.steps))
        kept = np.where(age >= 0, (1 - loss) ** age.astype(float), 0.0)
        idle = start * (1 - loss) * kept[:, 0] - kept @ np.broadcast_to(drain, self.steps)
        self.add(name, 0, high, kept * gain, least - idle, most - idle)

    def shiftable(self, name, wanted, low, high, delay):
        """What it has drawn is never ahead, nor short of more than it could shed of late."""
        shed = np.convolve(np.subtract(wanted, low), np.ones(delay))[: self.steps]
        shed[-1] = 0
        so_far = np.cumsum(wanted)
        self.add(name, low, high, np.tri(self.steps), so_far - shed, so_far)

    def broken(self, powers, tolerance=2e-6):
        """The ids of those whose powers, given by id, break a limit."""
        found = []
        for name, (low, high, matrix, floor, ceiling) in zip(self.ids, self.parts, strict=True):
            p_mw = np.asarray(powers[name])
            beyond = np.r_[low - p_mw, p_mw - high, floor - matrix @ p_mw, matrix @ p_mw - ceiling]
            found += [name] * bool(beyond.max() > tolerance)
        return found

    def stacked(self):
        low, high, matrices, floor, ceiling = zip(*self.parts, strict=True)
        low, high, floor, ceiling = map(np.concatenate, (low, high, floor, ceiling))
        return low, high, sparse.block_diag(matrices).tocsc(), floor, ceiling

    def cheapest(self, prices, total_mw=None):
        """The least cost, with this total in each step if one is given; None if there is no way."""
        low, high, matrix, floor, ceiling = self.stacked()
        rows, limits = [matrix, -matrix], [ceiling, -floor]
        if total_mw is not None:
            total = sparse.hstack([sparse.eye(self.steps)] * len(self.ids))
            rows, limits = [*rows, total, -total], [*limits, total_mw + 1e-7, 1e-7 - total_mw]
        costs, bounds = np.tile(prices, len(self.ids)), np.column_stack([low, high])
        found = linprog(costs, sparse.vstack(rows), np.concatenate(limits), bounds=bounds)
        return found.fun if found.success else None


def cheapest_plan(offers, prices):
    """The total power that is cheapest by the groups in these storage offers, as the manual says.

    The idle polygon must be the point of the loads' own power.
    """
    steps, total_mw = len(offers), np.array([each.idle_vertices[0, 0] for each in offers])
    for group in zip(*(each.groups for each in offers), strict=True):
        power, rows, limits = np.zeros((steps, steps + 1)), [np.zeros(steps + 1)], [0.0]
        for step, each in enumerate(group):
            power[step, step : step + 2] = each.p_mw
            for a, b, c in each.halfplanes:
                rows.append(np.r_[np.zeros(step), a, b, np.zeros(steps - step - 1)])
                limits.append(c)
        bounds = [(0, 0)] + [(0, 1)] * steps
        total_mw = total_mw + power @ linprog(prices @ power, rows, limits, bounds=bounds).x
    return total_mw
