"""The agents as long-lived processes that the wall clock paces."""
