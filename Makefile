BIN := .venv/bin

.PHONY: demo test notebooks

demo: .venv/installed
	$(BIN)/bnp-ecology demo

test: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n auto --dist worksteal

notebooks: .venv/installed-dev
	$(BIN)/python scripts/run_notebooks.py

$(BIN)/python:
	python="$$(sh scripts/find-python.sh)" && "$$python" -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed
