"""Compile a Pyomo model once, then solve it many times as its parameters move."""
