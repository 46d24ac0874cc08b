"""The search for other local optima. docs/local-optima.md is the introduction.

**Why there are many.** The exchange at the PCC is the load, less the resources' injections, plus
the losses. With voltages near V, the losses are quadratic in the injections, and their matrix is
the grid's impedance between the resources, R + jX. So a move m of the injections, from a solution
along the direction (a, b) of the PQ plane, gains about

    height(m) = g'm + m'Cm / 2,    C = 2 (a R + b X) / V^2, for the P and the Q in m alike,

where g is the slope at the solution. Toward export, C is negative, and the one optimum is the one
in hand. Toward import it is positive: the height curves upward, and any corner of the resources'
box can be a local optimum. Finding the highest is as hard as finding a graph's largest cut, so we
search, where a solve of the real model only checks and polishes.

**The steps**, in `starts`:

1. Screen. A coordinate is held at its bound by its multiplier. Moves of at most the ranges r change
   its slope by at most the pull (C r)_i. If that is less than the multiplier, it stays. The others
   gain at most the sum of r_i (pull_i / 2 - multiplier_i). Lifting a vertex by h adds about h / 2
   times the length of its two edges to the area, so most directions need no search.
2. Ascend. `surrogate` gives g, C and the grid's limits. `ascent` maximises the height from random
   corners, which takes a small share of the time of a solve.
3. Choose. The ends are ranked by what they could gain. Those that repeat a known optimum, or a
   better end, are dropped. Distance is measured by C, so that swapping two resources on one bus
   counts as no move.
4. Start. A power flow at each end gives the state from which the real solve begins.

`effort` says how much of this is done. The hull search takes it from there: it keeps what wins, and
follows the runners-up into the next interval. benchmarks/multistart.py measures each of these
guards. The constants are choices and not theorems, so run it after changing one.
"""
