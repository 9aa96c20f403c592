BIN := .venv/bin

.PHONY: demo test test-slow test-bounds test-oldest notebooks docs

demo: .venv/installed
	$(BIN)/bnp-ecology demo

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

test-slow: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m slow

# Numba's cache does not notice the setting, so these kernels get a cache of their own.
test-bounds: .venv/installed-dev
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=.bounds_cache $(BIN)/pytest -W error::pytest.PytestUnraisableExceptionWarning \
		tests/likelihoods/test_descriptions.py tests/sampling/test_gradient_moves.py tests/sampling/test_moves.py \
		tests/sampling/test_sampler.py::test_its_likelihood_is_the_models

test-oldest: | $(BIN)/python
	$(BIN)/python scripts/try_oldest.py

notebooks: .venv/installed-dev
	$(BIN)/python scripts/run_notebooks.py

docs: .venv/installed-docs
	$(BIN)/mkdocs build

$(BIN)/python:
	python="$$(sh scripts/find-python.sh)" && "$$python" -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@ .venv/installed
