"""Users' files as they come: text in any ordinary encoding, tables, times and TOML."""
