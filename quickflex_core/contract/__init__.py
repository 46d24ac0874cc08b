"""What crosses the boundary between a DSO and the TSO: plain data with its geometry.

Both sides and the wire depend on it. It imports no grid, no model and no solver.
"""
