name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 60
    steps:
      - run: apt-get update && apt-get install --yes ca-certificates git python3 python3-venv
      - uses: actions/checkout@v4
      - run: bash .ci/run
