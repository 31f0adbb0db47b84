BIN := .venv/bin
MYPY := ../../$(BIN)/mypy
# Where it is at hand, a network of loopback alone shows that the tests need no other.
ISOLATED := $(wildcard ../shared/bin/loopback-only)
LINKS := $(addprefix build/links/closure_study/,analysis closures search_spaces study trainables)

.PHONY: install install-all quickstart test test-services test-slow test-deploy types lint docs sanitize bench paper

install: .venv/installed
install-all: .venv/installed-all

.venv/installed: pyproject.toml constraints.txt
	@deploy/install dev
	@touch $@

.venv/installed-all: pyproject.toml constraints.txt
	@deploy/install dev,services,bench,docs,flax-onnx
	@touch .venv/installed $@

quickstart: install
	$(BIN)/closure-study run quickstart

test: install
	$(BIN)/pytest --numprocesses 2 --dist loadfile

# Tests that share costly servers are in one group.
test-services: install-all
	$(BIN)/pytest -m 'services and not slow and not deploy' --numprocesses 2 --dist loadgroup

test-slow: install-all
	$(BIN)/pytest -m 'slow and not deploy' --numprocesses 2 --dist loadgroup

# As root, on Debian. CHECKS names some of the files in tests/deploy, such as CHECKS='arm slurm'.
test-deploy: install-all
	.ci/install-programs $(CHECKS)
	PATH="$(CURDIR)/build/programs/bin:$$PATH" $(ISOLATED) \
		$(BIN)/pytest -m deploy $(CHECKS:%=tests/deploy/test_%.py)

# mypy and mkdocstrings cannot follow setuptools' package-dir, so they read these links.
$(LINKS):
	mkdir -p $(@D)
	ln -s ../../../$(@F) $@

types: install | $(LINKS)
	cd build/links && $(MYPY) --config-file ../../pyproject.toml --package closure_study

lint: install | $(LINKS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(MAKE) --no-print-directory types
	$(BIN)/lint-imports

docs: install-all | $(LINKS)
	$(BIN)/mkdocs build --strict

# Python is not built with the sanitizer, so its runtime is loaded first, and not into the compiler.
sanitize: install
	LD_PRELOAD="$$(c++ -print-file-name=libasan.so) $$(c++ -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0 CXX='env -u LD_PRELOAD c++' KERNEL_EXAMPLES=12 \
	CLOSURE_STUDY_CXXFLAGS='-fsanitize=address -g' \
	$(BIN)/pytest tests/closures/models/test_kernel.py tests/closures/models/test_stencil_kernel.py -k 'not workers'

bench: install-all
	$(BIN)/python -m benchmarks

paper: install
	$(BIN)/python -m benchmarks.paper
