name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: make test-all

  # Without make. The tests that send POSIX signals to processes are left out on Windows.
  other-systems:
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        system: [windows-latest, macos-latest]
        python: ["3.11", "3.12", "3.13"]
    env:
      PYTHONUTF8: "1"
    steps:
      - run: git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install -c constraints.txt -e ".[test]"
      - run: python -m quickflex_scenarios run demo
      - run: python -m quickflex_scenarios study demo --set time.intervals=4
      - if: runner.os == 'macOS'
        run: python -m pytest -q -n 2 -m "not slow"
      - if: runner.os == 'Windows'
        run: >-
          python -m pytest -q -n 2 -m "not slow"
          --ignore tests/agents/services/test_processes.py
          --ignore tests/agents/services/test_dso_command.py
          --ignore tests/scenarios/run/test_faults.py
          --ignore tests/scenarios/study/test_executors.py
