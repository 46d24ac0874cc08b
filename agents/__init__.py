"""The agents of a TSO-DSO co-simulation, their messages and their sockets."""
