PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test test-platforms test-aarch64 lint docs gallery bench paper clean

demo: $(VENV)/.base
	mkdir -p out
	$(BIN)/otdgen compare abc_flow -T 8 --rank 1 --rank 2 --plot out/abc.png

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --dist worksteal -m 'not platforms'

# Each of these compiles the whole engine again, with another compiler or lane width.
test-platforms: $(VENV)/.test
	$(BIN)/python -m pytest -n auto -m platforms

# Under emulation, so it takes some minutes. What it downloads is kept in AARCH64.
AARCH64 ?= build/aarch64
test-aarch64: $(VENV)/.base
	.ci/aarch64 $(BIN)/python $(AARCH64) tests/engine/test_exponents.py tests/engine/test_switches.py tests/runtime/test_vector_math.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --config-file docs/site/mkdocs.yml

gallery: $(VENV)/.base
	$(BIN)/python -m examples.gallery

bench: $(VENV)/.peers
	$(BIN)/python -m benchmarks $(PARTS)

paper: $(VENV)/.base
	$(BIN)/python -m examples.paper

clean:
	rm -rf $(VENV) out build dist *.egg-info

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	touch $@

$(VENV)/.test $(VENV)/.dev $(VENV)/.docs: $(VENV)/.%: $(VENV)/.base
	$(PIP) -e '.[$*]'
	touch $@

# A peer that does not install is skipped by the benchmarks. NumbaCS needs gfortran.
$(VENV)/.peers: $(VENV)/.test
	-$(PIP) --only-binary heyoka -e '.[heyoka]'
	-$(PIP) -e '.[jitcode]'
	-$(PIP) -e '.[numbacs]'
	touch $@
