"""Files: text, tables and times, a folder for each grid format, and the built-in feeders."""
