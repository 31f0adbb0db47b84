PYTHON ?= python3.11
BIN := .venv/bin
PIP_INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: install install-all quickstart test test-services lint sanitize bench paper

install: .venv/installed
install-all: .venv/installed-all

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@

.venv/installed-all: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --editable '.[dev,services,bench]'
	touch .venv/installed $@

quickstart: install
	$(BIN)/closure-study run quickstart

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

test-services: install-all
	$(BIN)/pytest -m services

# mypy cannot follow setuptools' package-dir, so it reads the packages through links.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/mypy/closure_study
	for package in analysis closures search_spaces study trainables; do \
		ln -sfn ../../../$$package build/mypy/closure_study/$$package; done
	cd build/mypy && ../../$(BIN)/mypy --config-file ../../pyproject.toml --package closure_study
	$(BIN)/lint-imports

# Python is not built with the sanitizer, so its runtime is loaded first, and not into the compiler.
sanitize: install
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 CXX='env -u LD_PRELOAD c++' KERNEL_EXAMPLES=12 \
	CLOSURE_STUDY_CXXFLAGS='-fsanitize=address -g' \
	$(BIN)/pytest tests/closures/models/test_kernel.py -k 'not workers'

bench: install-all
	$(BIN)/python -m benchmarks

paper: install
	$(BIN)/python -m benchmarks.paper
