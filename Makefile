PYTHON ?= python3
BIN := .venv/bin
PACKAGES := kernels ensemble storage jobs

# Packages are compiled as they are first used, so that must be kept.
unexport PYTHONDONTWRITEBYTECODE

# The editable install links each file, so it is redone when the list of files changes.
FILES := $(shell find $(PACKAGES) -type f ! -name '*.pyc' | sort | cksum | cut -d ' ' -f 1)
USABLE := .venv/usable-$(FILES)
INSTALLED := .venv/installed-$(FILES)
PIP := $(BIN)/pip install --quiet --no-compile

.PHONY: demo docs test test-slow test-s3 test-slurm campaign lint benchmark environment clean

demo: $(USABLE)
	$(BIN)/gilgai run examples/yield-study.toml --out demo/leaf.zarr --overwrite
	$(BIN)/gilgai report demo/leaf.zarr --out demo/report.html

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

test: $(INSTALLED)
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: $(INSTALLED)
	$(BIN)/pytest -n 2 -m slow

# SeaweedFS is a real S3 server. If it is not on PATH, it comes from conda-forge.
test-s3: $(INSTALLED)
	command -v weed || test -x .venv/s3/bin/weed || micromamba create -qyp .venv/s3 -c conda-forge seaweedfs
	PATH="$$PATH:$(CURDIR)/.venv/s3/bin" $(BIN)/pytest -m s3 tests/servers

# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
test-slurm: $(INSTALLED)
	unshare --net $(BIN)/pytest -m slurm tests/servers/test_slurm.py

campaign: $(INSTALLED)
	cd tests && ../$(BIN)/python -m support.campaign $(TRIALS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ONLY)

environment: $(INSTALLED)

# The demo does without the tools and peers of the tests.
$(USABLE): pyproject.toml | $(BIN)/pip
	$(PIP) --editable . --config-settings editable_mode=strict
	rm -f .venv/installed-* .venv/usable-* && touch $@

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[cluster,grids,s3,service,dev]' --config-settings editable_mode=strict
	$(PIP) --no-deps "pywr==1.31.1; python_version < '3.15'" # it would hold pandas back
	rm -f .venv/installed-* .venv/usable-* && touch $@ $(USABLE)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Set PYTHON to 3.11 or later.")'
	$(PYTHON) -m venv .venv

clean:
	rm -rf .venv build demo site *.egg-info
