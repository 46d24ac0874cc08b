"""The feeders are in `quickflex_core.io.builtin`. This keeps a released command working."""
