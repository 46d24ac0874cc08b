"""A module for each kind of device: its columns, constraints, cost and state.

Elements draw or inject power: `generator`, `load`, `storage`, `heat_pump` and `vehicle`. `element`
has what they share, and `elements` joins them into one table. Controls move in whole steps:
`tap_changer`, `switched_shunt` and `on_off`. `control` has what they share.
"""
