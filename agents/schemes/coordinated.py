"""Each DSO offers its region, and the TSO chooses a point in it."""

from quickflex_agents.schemes.scheme import Scheme


class Coordinated(Scheme):
    """It is what a `Scheme` does unless told otherwise."""

    title = "the TSO dispatches within the DSOs' regions"
