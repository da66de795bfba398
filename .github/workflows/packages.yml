# Builds the wheels and the source distribution, installs each, and runs the main job. It publishes nothing.
name: Packages

on:
  push:
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  wheel:
    name: ${{ matrix.target }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      # Each wheel is built on its own kind of processor, so that it can be run there.
      matrix:
        include:
          - runner: ubuntu-24.04
            target: x86_64-unknown-linux-gnu
            python: "3.10"
            extras: geo,tables,dask
          - runner: ubuntu-24.04-arm
            target: aarch64-unknown-linux-gnu
            python: "3.13"
            extras: geo,tables,dask
          - runner: macos-15-intel
            target: x86_64-apple-darwin
            python: "3.13"
            extras: geo,tables,dask
          - runner: macos-15
            target: aarch64-apple-darwin
            python: "3.13"
            extras: geo,tables,dask
          - runner: windows-2025
            target: x86_64-pc-windows-msvc
            python: "3.13"
            extras: geo,tables,dask
          # The extras' own packages may have no wheels here.
          - runner: windows-11-arm
            target: aarch64-pc-windows-msvc
            python: "3.13"
            extras: ""
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          args: --release --locked --out dist
          manylinux: "2014"
      - name: Install the wheel without Rust, and run the main job
        env:
          EXTRAS: ${{ matrix.extras }}
        run: python .ci/check_install.py dist/*.whl --extras "$EXTRAS"
      - uses: actions/upload-artifact@v6
        with:
          name: wheel-${{ matrix.target }}
          path: dist/*.whl
          if-no-files-found: error

  sources:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
          # pip clones the checkout.
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - name: Build from the source distribution, from git, and on the packaged crate
        run: make check-sources
      - uses: actions/upload-artifact@v6
        with:
          name: source-distribution
          path: dist/*.tar.gz
          if-no-files-found: error
