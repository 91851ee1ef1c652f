# Runs .ci/run. This workflow has never run; see docs/releasing.md.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v6
        with:
          # The upgrade tests build the released commit.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 20
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: actions/setup-go@v6
        with:
          go-version: stable
          cache: false
      - uses: mamba-org/setup-micromamba@v3
      # As root, since the suites make network namespaces and install programs with apt.
      - name: Run every check
        run: |
          sudo --set-home git config --global --add safe.directory '*'
          sudo --set-home env "PATH=$PATH" CI=true .ci/run
