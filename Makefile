PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin

.PHONY: demo live docs lint quick test bench compose stand-in-images

demo: .venv/.installed
	$(BIN)/consensim run nonconvex

live: .venv/.installed-live
	$(BIN)/consensim run nonconvex --live --speed 2 --duration 1200

docs: .venv/.installed-docs
	NO_MKDOCS_2_WARNING=true $(BIN)/mkdocs build
	@echo "The manual is in site/. To search it, serve it: $(BIN)/mkdocs serve"

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

# Many tests wait for a clock or a container, so there is one worker more than CI has cores.
test: lint
	$(BIN)/pytest -n 3 --dist loadgroup --durations=25

compose:
	@sh compose.sh

stand-in-images: .venv/.installed
	$(BIN)/python tests/containers/stand_ins.py

bench: .venv/.installed-dev .venv-peers/.installed
	$(BIN)/python benchmarks/speed.py --peers .venv-peers/bin/python $(if $(DATA),--data $(DATA)) \
		$(if $(BASELINE),--baseline $(BASELINE))

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	$(BIN)/python -m compileall -q agent broker scenarios consensim
	touch $@

.venv/.installed-live: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[live]"
	touch $@

.venv/.installed-docs: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv-peers/.installed: benchmarks/peers/requirements.txt
	@command -v mpirun >/dev/null || { echo "DISROPT needs MPI: apt-get install openmpi-bin libopenmpi-dev"; exit 2; }
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r $<
	touch $@
