name: Newest Home Assistant

on:
  schedule:
    - cron: "43 4 * * 4"
  workflow_dispatch:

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
      # A missing internal name or a new recorder schema is logged as an error, which fails a test.
      - run: bash scripts/test
        env:
          NEWEST: "1"
