"""MATPOWER cases, as scripts and as .mat files."""
