"""The yardstick of doing nothing."""

from quickflex_agents.schemes.scheme import Scheme


class Uncoordinated(Scheme):
    """Each DSO tells its own operating point, and the TSO dispatches around it."""

    title = "no coordination: each DSO runs at its own least cost"
    offers_region = follows_setpoint = plans_storage = False
