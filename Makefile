RANKS ?= 2
BIN := .venv/bin
READY := .venv/ready
MPIRUN := scripts/mpirun.sh $(RANKS)
# Two workers share the cores with the tests' own ranks, which must then yield while they wait.
PYTEST := OMPI_MCA_mpi_yield_when_idle=1 $(BIN)/pytest -n 2 --dist worksteal

.PHONY: setup run test test-slow test-propagation test-slurm test-wheel test-oldest lint docs figures gallery tutorial bench

setup: $(READY)

$(READY): pyproject.toml scripts/setup.sh hatch_build.py $(wildcard hpcexciton/*/*.[ch])
	scripts/setup.sh
	touch $@

run: $(READY)
	mkdir -p results
	$(MPIRUN) $(BIN)/hpcexciton run inputs/hbn.toml -o results/hbn.h5 --overwrite
	$(BIN)/hpcexciton plot results/hbn.h5

test: $(READY)
	$(PYTEST)

test-slow: $(READY)
	$(PYTEST) -m slow

test-propagation: $(READY)
	$(PYTEST) -m slow tests/physics/test_bulk.py tests/physics/test_z_axis.py tests/physics/test_third_order.py

test-slurm: $(READY)
	scripts/test-slurm.sh

test-wheel: $(READY)
	scripts/test-wheel.sh

test-oldest: $(READY)
	scripts/test-oldest.sh

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Runs the notebooks too. A warning, such as that of a broken link, fails it.
docs: $(READY)
	rm -rf build/manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir build/manual/doctrees docs build/manual/html
	@echo "The manual is build/manual/html/index.html."

figures: $(READY)
	$(BIN)/python -m validation.figures --ranks $(RANKS)

gallery: $(READY)
	scripts/gallery.sh $(RANKS) "$(ONLY)"

tutorial: $(READY)
	scripts/tutorial.sh

bench: $(READY)
	$(BIN)/python -m benchmarks.main $(ONLY)
