"""How hard the multistart search looks. It is most of a cold region's time, so this sets that."""

from __future__ import annotations

from typing import NamedTuple

# An ascent's time grows with its coordinates, and a solve's with the model. The counts below are
# for these sizes, and are scaled so that a look takes a similar time on other grids.
_TYPICAL_COORDINATES = 16
_TYPICAL_STATE_SIZE = 1200
# A large model still needs some solves, and a small one has only so many optima.
_LEAST_SOLVES_SCALE, _MOST_SOLVES_SCALE = 1 / 8, 4


class Effort(NamedTuple):
    """The size of one look."""

    directions: int  # how many are searched, of those with most area at stake
    batches: int  # of eight ascents, for each direction
    most_batches: int  # where few coordinates have few corners, more would only repeat them
    solves: int  # of the real model, from the best ends
    # Two ends share one solve if they are within this share of their move's length,
    same_by_move: float
    # or within this share of the resources' whole range.
    same_by_range: float
    # An end is tried even if the surrogate puts it lower than the point in hand, by up to this
    # share of the move's curvature term. It allows for voltages that differ from the PCC's.
    height_error: float = 0.1

    def batches_for(self, coordinates: int) -> int:
        """The batches for a direction in which this many coordinates may move."""
        scaled = round(self.batches * _TYPICAL_COORDINATES / coordinates)
        return min(max(scaled, 1), self.most_batches)

    def solves_for(self, state_size: int) -> int:
        """The most solves for a model of this size. A large one's fall with the root of it."""
        smallness = _TYPICAL_STATE_SIZE / state_size
        scale = min(max(smallness, smallness**0.5, _LEAST_SOLVES_SCALE), _MOST_SOLVES_SCALE)
        return int(self.solves * scale)


# Nothing is known at a cold start: search about all the directions that reward losses, and trust
# the surrogate less. Similar ends share a solve, which spreads the solves over the directions.
COLD = Effort(
    directions=32,
    batches=64,
    most_batches=72,
    solves=64,
    same_by_move=0.1,
    same_by_range=0.02,
    height_error=0.15,
)
# If that finds more distinct ends than it has solves, optima crowd. They then differ by less than
# the surrogate's error, and only real solves can rank them. So a close look follows, at the
# directions with most at stake, in which ends that differ in one small resource count as distinct.
CLOSE = Effort(
    directions=2, batches=72, most_batches=72, solves=400, same_by_move=0.0, same_by_range=0.005
)
# The runners-up carry what earlier intervals found, and each interval has new random corners. So a
# little search in every interval adds up, and need only catch the optima that are new.
WARM = Effort(
    directions=24, batches=6, most_batches=8, solves=24, same_by_move=0.1, same_by_range=0.02
)
# While the region hardly changes, new optima are rare, and most intervals take a third of that.
QUIET = WARM._replace(directions=8, batches=4, most_batches=6, solves=8)
# Crowded optima change places when the load jumps, as it does over half an hour or more.
WARM_CLOSE = Effort(
    directions=1, batches=24, most_batches=24, solves=16, same_by_move=0.0, same_by_range=0.01
)
