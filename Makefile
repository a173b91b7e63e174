PYTHON ?= python3
VENV ?= .venv
CONSTRAINTS ?= constraints.txt
PRESET ?= laptop
RESULTS ?= results/$(PRESET)
# Passed to every study, as in BENCH_FLAGS="--scheduler tcp://127.0.0.1:8786".
BENCH_FLAGS ?=

# pip writes no bytecode below, so Python must cache what it imports, or every start is a second slower.
unexport PYTHONDONTWRITEBYTECODE

BIN := $(VENV)/bin
CHAMELEON := $(BIN)/chameleon
INSTALLED := $(VENV)/.installed
READY := $(VENV)/.compiled
RIVALS := $(VENV)/.rivals
MUTMUT := $(VENV)/.mutmut
KERNELS := $(shell grep -rlE --include='*.py' '^@(kernel|_operation)' chameleon_cli)
CODES := surface:3 surface:5 surface:7 color:3 color:5 color:7 bb18 bb36 bb72
STUDIES := bias-maps luts type-ab surrogate compile-time cdsc memory anneal-vs-cem single-class placements \
	ablation search-quality frame-space sweep-bias sweep-rate sweep-cutoff sweep-margin circuit drift \
	device-noise patch-choice embedded learning real-chip experiment dead-parts \
	schedules ions score constants decoders refine splitting distance speed
# These report times, so each runs alone.
TIMED_STUDIES := luts compile-time ablation experiment schedules decoders refine speed
files_of = $(foreach ending,json csv png,$(1:%=$(RESULTS)/%.$(ending)))

.PHONY: install demo test test-iqm test-lowest mutants lint luts calibrations paper untimed-studies estimate clean
ifndef OVERLAP
.NOTPARALLEL:
endif

install: $(READY)

$(INSTALLED): pyproject.toml $(CONSTRAINTS)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --prefer-binary --constraint $(CONSTRAINTS) --editable '.[dev,bench,cluster,tesseract,qiskit,cirq]'
	touch $@

# numba notices a change only in a kernel's own file, not in one that it calls.
$(READY): $(INSTALLED) $(KERNELS)
	find chameleon_cli -name '*.nb[ic]' -delete
	$(BIN)/python -m compileall -q chameleon_cli
	$(CHAMELEON) warm-up
	touch $@

demo: $(READY)
	mkdir -p demo
	$(CHAMELEON) compile willow --code surface:7 -o demo/frame.json
	$(CHAMELEON) validate demo/frame.json --noise device --rounds 20 --against css,xzzx,local-full

test: $(READY)
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

# IQM's kit needs an older Qiskit than IBM's, and so an environment of its own.
test-iqm:
	test -x .venv-iqm/bin/python || $(PYTHON) -m venv .venv-iqm
	.venv-iqm/bin/python -m pip install --quiet --no-compile --prefer-binary --editable '.[iqm]' hypothesis pytest
	.venv-iqm/bin/python -c 'import iqm.qiskit_iqm'
	.venv-iqm/bin/python -m pytest -q tests/circuits/test_iqm.py

# Each dependency at the oldest version that pyproject.toml allows, in an environment of its own.
test-lowest:
	mkdir -p .venv-lowest
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-lowest/lowest.txt
	$(MAKE) test VENV=.venv-lowest CONSTRAINTS=.venv-lowest/lowest.txt

$(MUTMUT): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --no-compile --prefer-binary --constraint $(CONSTRAINTS) --editable '.[mutants]'
	touch $@

# Plants small faults in the modules that decide things, and counts those that the tests catch. Too slow for CI.
mutants: $(READY) $(MUTMUT)
	$(BIN)/python .ci/mutants.py

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

luts: $(READY)
	$(foreach code,$(CODES),$(CHAMELEON) build-lut $(code) --quiet -o luts/$(subst :,,$(code)).h5 &&) true
	$(BIN)/python -c 'from chameleon_cli.schedules.cache import write_shipped_schedules as write; write("luts")'

calibrations: $(INSTALLED)
	rm -rf .vendor
	$(BIN)/python -m pip download --quiet --no-deps --dest .vendor --requirement calibrations/sources.txt
	$(BIN)/python calibrations/regenerate.py .vendor

paper: $(if $(filter paper,$(PRESET)),estimate) untimed-studies $(RESULTS)/report.html

# A study samples on every core, but compiles and draws on one. Running two at once fills the idle time.
untimed-studies: $(READY) $(RIVALS)
	$(MAKE) --no-print-directory --jobs 2 --output-sync OVERLAP=1 \
		$(call files_of,$(filter-out $(TIMED_STUDIES),$(STUDIES)))

estimate: $(READY)
	$(CHAMELEON) bench all --preset $(PRESET) --estimate $(BENCH_FLAGS)

# Other people's schedules and decoders, which only the studies need.
$(RIVALS): $(INSTALLED)
	$(BIN)/python -m pip install --quiet --no-compile --prefer-binary --constraint $(CONSTRAINTS) --editable '.[rivals]'
	touch $@

$(RESULTS)/%.json $(RESULTS)/%.csv $(RESULTS)/%.png: | $(READY) $(RIVALS)
	$(CHAMELEON) bench $* --preset $(PRESET) -o $(RESULTS) $(BENCH_FLAGS)

$(RESULTS)/report.html: $(call files_of,$(STUDIES)) | $(READY)
	$(CHAMELEON) bench report -o $(RESULTS)

clean:
	rm -rf $(VENV) .venv-iqm .venv-lowest .vendor .mutants demo dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -prune -exec rm -rf {} +
