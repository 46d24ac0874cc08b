"""What every layer uses: array types, tables, names, settings and late imports."""
