name: Tests

on: [push, pull_request]

permissions: {}

jobs:
  tests:
    runs-on: ubuntu-latest
    # Ubuntu's Chromium is a snap.
    container: debian:bookworm
    permissions:
      contents: read
    steps:
      - uses: actions/checkout@v5
      - run: bash .ci/run
