"""pandapower nets, and the files and names that stand for them."""
