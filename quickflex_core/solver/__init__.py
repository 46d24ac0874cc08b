"""Compile a Pyomo model once, then solve it many times as its parameters move.

`translate` and `compiled` turn the model into CasADi expressions. `kkt` differentiates them,
`ordering` fixes the pivots, and `tape` lists the arithmetic. `kernel` takes the Newton steps, with
`ldl` for the linear algebra, on the eight `lanes`. `newton` is what the rest of the package calls.
docs/solver.md is the introduction.
"""
