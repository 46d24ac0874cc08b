"""Compile a Pyomo model once, then solve it many times as its parameters move."""

from quickflex_core.first_use import announce_compiling

announce_compiling()
