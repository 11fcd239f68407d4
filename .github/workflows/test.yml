name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: sudo make libraries xvfb
      - run: .ci/run

  versions:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: test-newest, python: "3.14" }
          - { target: test-lowest, python: "3.11" }
    name: ${{ matrix.target }}
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: sudo make libraries xvfb
      - run: make ${{ matrix.target }}

  platforms:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        binding: [pyqt6, pyside6]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: pyvista/setup-headless-display-action@v3
        with:
          qt: true
      - run: python -m pip install --editable ".[formats,test]" "napari[${{ matrix.binding }}]"
      - run: python -m pytest
