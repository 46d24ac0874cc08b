"""A scenario: its keys, its participants, and running it under mosaik or as services."""
