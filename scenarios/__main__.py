"""`python -m quickflex_scenarios` is the `quickflex` command, where that is not on the PATH."""

from quickflex_scenarios.cli.main import main

if __name__ == "__main__":
    main()
