# Each target does its own set-up, given Python 3.10 or later and Rust.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := python/lsm/_core.abi3.so
# Cargo rebuilds the bindings whenever the interpreter changes, so every call names the same one.
export PYO3_PYTHON := $(CURDIR)/$(BIN)/python
export VIRTUAL_ENV := $(CURDIR)/.venv
# Packages are installed without bytecode, so the first import has to be allowed to write it.
unexport PYTHONDONTWRITEBYTECODE
# A setting that pins OpenBLAS to an old kernel would slow the peers.
UNPINNED := env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE
# There is a test process on every core, so more threads of BLAS would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist worksteal

# Only the last link depends on the C library. Maturin's own --zig would compile every crate again.
ifeq ($(shell uname -s),Linux)
PORTABLE := --compatibility manylinux2014 -- -C linker=$(CURDIR)/.ci/link-manylinux
endif

.PHONY: demo test test-simd test-emulated fuzz lint docs dist check-wheel check-sources bench accuracy tools build

demo: build
	mkdir -p output
	$(BIN)/lsm demo --out output/demo.png

test: build .venv/test.installed
	cargo test --release
	cargo run --release --quiet --example rainfall
	$(PYTEST)

test-simd:
	LSM_SIMD=avx2 $(MAKE) test
	LSM_SIMD=scalar $(MAKE) test

# On Linux on x86-64, with Debian's qemu-user.
test-emulated: build .venv/test.installed
	LSM_EMULATOR=qemu-x86_64 $(PYTEST) tests/core/test_instruction_sets.py

fuzz: build .venv/test.installed .venv/fuzz.installed
	$(BIN)/python fuzz/run.py models --minutes 10
	$(BIN)/python fuzz/run.py tables --minutes 10

# In release mode clippy reuses the macros and build scripts that the build compiled. Another
# optimisation level keeps its configuration of PyO3 from replacing maturin's.
lint: build .venv/test.installed .venv/lint.installed
	cargo fmt --all --check
	CARGO_PROFILE_RELEASE_OPT_LEVEL=0 cargo clippy --release --workspace --all-targets -- --deny warnings
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml --allowlist .ci/stubtest-allowed lsm

docs: .venv/docs.installed
	$(BIN)/mkdocs build --strict

dist: .venv/dist.installed
	rm -rf dist
	$(BIN)/maturin sdist --out dist
	$(BIN)/maturin build --release --locked --out dist $(PORTABLE)

check-wheel: dist
	$(PYTHON) .ci/check_install.py dist/*.whl --extras geo,tables,dask

check-sources: dist
	PYTHON=$(PYTHON) .ci/check-sources

# `make bench ROWS="C D"` runs only those rows.
bench: build .venv/bench.installed
	$(UNPINNED) $(BIN)/python benches/run.py $(ROWS)

accuracy: build .venv/bench.installed
	$(UNPINNED) $(BIN)/python benches/accuracy.py $(SETS)
	$(if $(SETS),,$(UNPINNED) $(BIN)/python $(or $(LSM_SHARED),../shared)/suite/score.py lsm plain)
	$(if $(SETS),,$(UNPINNED) $(BIN)/python $(or $(LSM_SHARED),../shared)/suite/score.py auto)

tools: .venv/test.installed .venv/lint.installed .venv/docs.installed .venv/dist.installed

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
