"""A module for each kind of device: its columns, constraints, cost and state.

Elements draw or inject power: `generator`, `load` and `storage`. `element` has what they share, and
`elements` joins them into one table.
"""
