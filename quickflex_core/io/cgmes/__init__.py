"""CGMES 2.4 and 3, by way of pandapower's converter."""
