"""The region of one grid: its problem, its searches, and the tracker that runs them."""
