"""What a way of coordinating declares, and what it does in an interval."""

from __future__ import annotations

from typing import ClassVar


class Scheme:
    """A way of coordinating."""

    title: ClassVar[str] = "a scheme of the user's own"  # in a report
    offers_region: ClassVar[bool] = True  # else `region`, `priced` and `margin` have no effect
    follows_setpoint: ClassVar[bool] = True  # else each DSO runs at its own least cost
    plans_storage: ClassVar[bool] = True  # over the look-ahead
    needs_tariff: ClassVar[bool] = False  # each DSO's conditions then have `tariff_per_mwh`
    sees_feeders: ClassVar[bool] = False  # the TSO's half then has the DSOs' grids
    max_rounds: ClassVar[int] = 1  # of offer and dispatch, in one interval
