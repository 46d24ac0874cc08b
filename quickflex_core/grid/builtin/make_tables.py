"""The released name of `python -m quickflex_core.io.builtin.make_tables`."""

from importlib import import_module

if __name__ == "__main__":
    import_module("quickflex_core.io.builtin.make_tables").main()
