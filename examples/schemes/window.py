"""A scheme of your own: each DSO shows only a window of its region, and moves it when asked.

In this folder:  quickflex run demo --set mode=window:Window
"""

import math

import numpy as np
import shapely

from quickflex_agents.schemes import Scheme
from quickflex_core import Offer

REACH = 0.3  # from the window's middle to its edge, as a share of the region's extent


class Window(Scheme):
    title = "each DSO shows a window of its region"
    plans_storage = False  # it offers the present interval alone
    max_rounds = 10

    def offer(self, dso, signal):
        """The DSO's half: a window around its own point, and later around the TSO's choice."""
        if signal is None:
            self.region = dso.regions()[0]
        region, price = self.region, self.region.price
        own = (price.p_mw, price.q_mvar) if price else region.vertices.mean(axis=0)
        whole = shapely.MultiPoint(region.vertices).convex_hull
        middle = shapely.shortest_line(whole, shapely.Point(signal or own)).coords[0]
        reach = REACH * np.ptp(region.vertices, axis=0) + 1e-6
        window = whole.intersection(shapely.box(*(middle - reach), *(middle + reach)))
        return [Offer(vertices=shapely.get_coordinates(window), price=price, split=region.split)]

    def signals(self, tso, offers, dispatch):
        """The TSO's half: it asks for new windows for as long as they save money."""
        before = math.inf if tso.round == 1 else self.cost_per_h
        self.cost_per_h = dispatch.cost_per_h + dispatch.penalty_per_h
        if before - self.cost_per_h < 0.01:
            return {}
        return {name: [each.p_mw, each.q_mvar] for name, each in dispatch.exchanges.items()}
