"""The released name of `python -m quickflex_core.io.builtin.make_tables`."""

from quickflex_core.io.builtin.make_tables import main

if __name__ == "__main__":
    main()
