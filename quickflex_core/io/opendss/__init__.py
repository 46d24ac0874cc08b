"""OpenDSS feeders, as balanced equivalents."""
