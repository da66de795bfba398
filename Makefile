# Each target does its own set-up, given Python 3.10 or later and Rust.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := python/lsm/_core.abi3.so
# Cargo rebuilds the bindings whenever the interpreter changes, so every call names the same one.
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python
export VIRTUAL_ENV := $(CURDIR)/.venv
# A setting that pins OpenBLAS to an old kernel would slow the peers.
UNPINNED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE

.PHONY: demo test lint bench accuracy build

demo: build
	mkdir -p output
	$(BIN)/lsm demo --out output/demo.png

test: build .venv/test.installed
	cargo test --release
	cargo run --release --quiet --example rainfall
	$(BIN)/python -m pytest --numprocesses auto --dist loadfile

lint: build .venv/test.installed .venv/lint.installed
	cargo fmt --all --check
	cargo clippy --workspace --all-targets -- --deny warnings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml --allowlist .ci/stubtest-allowed lsm

# `make bench ROWS="C D"` runs only those rows.
bench: build .venv/bench.installed
	$(UNPINNED) $(BIN)/python benches/run.py $(ROWS)

accuracy: build .venv/bench.installed
	$(UNPINNED) $(BIN)/python benches/accuracy.py $(SETS)

build: $(NATIVE)

$(NATIVE): pyproject.toml Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml) $(BIN)/maturin
	$(BIN)/maturin develop --release --locked
	touch $@

$(BIN)/maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=25.1' 'maturin>=1.9,<2'

.venv/%.installed: pyproject.toml $(BIN)/maturin
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	touch $@
