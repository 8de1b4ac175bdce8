# Each target makes the environment that it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs package bench bench-accuracy bench-peers notebooks gallery test-lowest

demo: .venv/made
	$(BIN)/python examples/airy.py

test: .venv/made-test .venv/made-sympy
	$(BIN)/python -m pytest -n 2 --dist worksteal

lint: .venv/made-test .venv/made-lint package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/package && ../../$(BIN)/mypy --strict --config-file ../../pyproject.toml -p infla
	cd build/package && ../../$(BIN)/mypy --strict --config-file ../../pyproject.toml ../../tests/typed_usage.py
	cd build/package && ../../$(BIN)/lint-imports --no-cache --no-logo ../../pyproject.toml

docs: .venv/made-docs package
	$(BIN)/mkdocs build --strict

# The three folders as one package, for the tools that read source: see docs/architecture.md.
package: .venv/made
	rm -rf build
	$(BIN)/pip install --quiet --no-deps --target build/package .

notebooks: .venv/made-test
	$(BIN)/python -m tests.notebooks

gallery: .venv/made-plot
	$(BIN)/python -m tests.gallery

bench: .venv/made
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.scaling
	$(BIN)/python -m benchmarks.pieces
	$(BIN)/python -m benchmarks.linalg
	$(BIN)/python -m benchmarks.digits
	$(BIN)/python -m benchmarks.cash_mazzia
	$(BIN)/python -m benchmarks.pryce
	$(BIN)/python -m benchmarks.parameters

bench-accuracy: .venv/made
	$(BIN)/python -m benchmarks.families

# PEERS is the Python of an environment that has the peers: see docs/performance.md.
PEERS ?= $(BIN)/python
bench-peers: .venv/made-plot
	$(BIN)/python -m benchmarks.peers $(PEERS)
	$(BIN)/python -m benchmarks.evolution $(PEERS)

test-lowest:
	$(PYTHON) -m venv .venv-lowest
	.venv-lowest/bin/pip install --quiet -e ".[test]" sympy \
		$$($(PYTHON) -c 'import re; print(*map("==".join, re.findall(r"\"([][\w]+)>=([\d.]+)\"", open("pyproject.toml").read().split("[project]")[1])))')
	.venv-lowest/bin/python -m pytest -n 2 --dist worksteal

.venv/made: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

# SymPy would hold mpmath back at 1.3, which test-lowest covers.
.venv/made-sympy: .venv/made
	$(BIN)/pip install --quiet --no-deps sympy
	touch $@

.venv/made-%: .venv/made
	$(BIN)/pip install --quiet -e ".[$*]"
	touch $@
