"""What a DSO offers over time: its storage's state, a margin for errors, and the look-ahead."""
