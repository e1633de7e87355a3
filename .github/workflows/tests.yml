name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: ${{ matrix.python }}
          activate-environment: true
      - run: uv pip install --constraint requirements-dev.txt --editable ".[test]"
      - run: python .ci/tiny_analysis.py
      - run: pytest -n 2
      - run: pytest -n 2 -m "thorough and not slow"

  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: astral-sh/setup-uv@v6
        with:
          python-version: "3.11"
          activate-environment: true
      - run: uv pip install --constraint requirements-dev.txt --editable ".[dev]"
      - run: ruff check . && ruff format --check . && mypy && lint-imports
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends r-base-core r-cran-{ape,coda,reticulate,sf,testthat}
      - run: bash .ci/r
      - run: sphinx-build --fail-on-warning docs site && pytest -n 2 -m manual
      - run: bash .ci/wheels
      - run: bash .ci/versions lowest
      - run: bash .ci/versions newest
