# Installs sumo-hil as a user would, and runs the demo and a replay. This workflow has not run yet.
name: Platforms
on: [push, pull_request, workflow_dispatch]
permissions:
  contents: read

jobs:
  demo-and-replay:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-15]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    defaults:
      run:
        shell: bash # It stops at the first command that fails, which PowerShell does not.
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: SUMO's system libraries
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y libgl1 libxext6 libxrender1 libatomic1
      - name: Install
        run: |
          python -m pip install --constraint constraints.txt .
          hil --version
          hil-car --version
      - name: Demo
        run: python scripts/check_demo.py hil
      - name: Replay and report
        run: |
          hil replay examples/drive.csv --record run.sqlite
          hil report run.sqlite
          hil export run.sqlite
      - name: The same frames as on Linux
        run: hil replay tests/replays/logs --scenario tests/replays/scenario.toml --expect tests/replays/references
