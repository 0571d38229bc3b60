PYTHON ?= python3
VENV := .venv
PLANTS ?= ../shared/plants
BIN := $(VENV)/bin
LOOP := --vary l=5% --period 0.01

.PHONY: demo test test-slow test-thorough lint docs pictures bench bench-plants bench-deployment bench-loops bench-learning campaign reports clean

$(VENV)/.plain: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -e .
	$(BIN)/python -m compileall -q verifstab  # as a plain install does; the tests start many processes
	touch $@

$(VENV)/.installed: $(VENV)/.plain
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@

demo: $(VENV)/.plain
	mkdir -p out
	$(BIN)/verifstab example pendulum > out/pendulum.json
	$(BIN)/verifstab stabilize out/pendulum.json $(LOOP) --margins --bounds --out out/pendulum
	$(BIN)/verifstab check out/pendulum/report.pdf --system out/pendulum.json $(LOOP) --expect stable
	$(PYTHON) -I verifstab/checker.py out/pendulum/certificate.json

test: $(VENV)/.installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m "not slow"

test-slow: $(VENV)/.installed
	$(BIN)/pytest -q -n auto --maxprocesses 4 -m slow

test-thorough: $(VENV)/.installed
	HYPOTHESIS_PROFILE=thorough $(BIN)/pytest -q -n auto

lint: $(VENV)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: pictures
	rm -rf build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . build/site

pictures: $(VENV)/.installed
	$(BIN)/python docs/examples.py

bench: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet slycot
	$(BIN)/python benchmarks/speed.py --plants $(PLANTS)/../large
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/campaign.py

bench-plants: $(VENV)/.installed
	$(BIN)/python benchmarks/plants.py $(PLANTS)
	$(BIN)/python benchmarks/bounds.py $(PLANTS)
	$(BIN)/python benchmarks/thresholds.py

bench-deployment: $(VENV)/.installed
	$(BIN)/python benchmarks/deployment.py $(PLANTS)

bench-loops: $(VENV)/.installed
	$(BIN)/python benchmarks/dead_time.py
	$(BIN)/python benchmarks/stiff.py $(PLANTS)/../loops/public.json
	$(BIN)/python benchmarks/links.py $(PLANTS)
	$(BIN)/python benchmarks/margins.py
	$(BIN)/python benchmarks/outputs.py $(PLANTS)/../outputs --seconds 15
	$(BIN)/python benchmarks/checker_limits.py

bench-learning: $(VENV)/.installed
	$(BIN)/python benchmarks/learning.py --plants $(PLANTS)
	$(BIN)/python benchmarks/rigs_assurance.py $(PLANTS)/../rigs.py --logs $(PLANTS)/../logs

campaign: $(VENV)/.installed
	$(BIN)/verifstab audit --random 10000 --seed 0 --out out/campaign
	cp out/campaign/result.json out/campaign/report.pdf reports/campaign/

reports: $(VENV)/.installed
	$(BIN)/python reports/build.py

clean:
	rm -rf .venv out build dist
