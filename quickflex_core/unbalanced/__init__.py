"""A three-phase network as linear equations, with the limits that are measured on it."""
