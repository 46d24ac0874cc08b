"""The parts of `to_pandapower`."""
