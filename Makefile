PYTHON ?= python3
NEWER_PYTHON ?= python3.13
WORKERS ?= 4
RELEASED ?= ../shared/released
UV := .tools/bin/uv
READY := .venv/.ready
WARM_UP := from wearline.models.life.warming import compile_all; compile_all()
BENCHMARKS ?= steady ingest windows importing snapshot history em_round commands soak fleet dashboard faults \
	accuracy forecasts plants learn_one library papers discrete

.PHONY: install demo test test-versions test-lowest test-newer test-released lint bench

install: $(READY)

demo: $(READY)
	.venv/bin/wearline demo $(ARGS)

# Many tests start the command. Where Python is told to write no bytecode, each start would compile it all again.
test: $(READY)
	.venv/bin/python -m compileall -q connectors models pipeline
	.venv/bin/pytest -n $(WORKERS) --dist worksteal $(ARGS)

test-versions: test-lowest test-newer

# The lowest versions that pyproject.toml allows. The tools for testing declare none, so they are added afterwards.
test-lowest: | $(UV)
	$(UV) venv --quiet --clear --python .tools/bin/python .trials/lowest
	$(UV) pip compile --quiet --python .trials/lowest --resolution lowest-direct --only-binary :all: --all-extras \
		pyproject.toml > .trials/lowest/versions.txt
	$(call try,.trials/lowest,--requirements .trials/lowest/versions.txt --group dev)

test-newer: | $(UV)
	$(UV) venv --quiet --clear --no-python-downloads --python "$(NEWER_PYTHON)" .trials/newer
	$(call try,.trials/newer,--requirements requirements.lock)

# Fills the environment $(1) with $(2), and tests in it. Its compiled loops must not displace those of .venv.
define try
$(UV) pip install --quiet --compile-bytecode --python $(1) $(2) --editable .
$(1)/bin/python -m compileall -q connectors models pipeline
NUMBA_CACHE_DIR="$(CURDIR)/$(1)/numba" $(1)/bin/python -c "$(WARM_UP)"
NUMBA_CACHE_DIR="$(CURDIR)/$(1)/numba" $(1)/bin/pytest -n $(WORKERS) --dist worksteal $(ARGS)
endef

# A release's scripts check that its public surface is still there, and that a store which it wrote reads the same.
test-released: $(READY)
	@[ -d "$(RELEASED)" ] || { echo "Skipped: needs the records of earlier releases in $(RELEASED)"; exit 0; }; \
	failed=; for release in "$(RELEASED)"/*/; do for script in "$$release"surface.py "$$release"store.py; do \
		echo "== $$script"; .venv/bin/python "$$script" || failed="$$failed $$script"; \
	done; done; [ -z "$$failed" ] || { echo "Failed:$$failed"; exit 1; }

lint: $(READY)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/pyright

# A missed target does not stop the others.
bench: $(READY)
	@missed=; for name in $(BENCHMARKS); do \
		echo "== $$name"; .venv/bin/python benchmarks/$$name.py || missed="$$missed $$name"; \
	done; [ -z "$$missed" ] || { echo "Missed:$$missed"; exit 1; }

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv

# The lock holds versions but no addresses, so any package mirror serves.
$(READY): pyproject.toml requirements.lock | $(UV)
	$(UV) venv --quiet --allow-existing --python .tools/bin/python .venv
	$(UV) pip sync --quiet --compile-bytecode --python .venv requirements.lock
	$(UV) pip install --quiet --no-deps --python .venv --editable .
	.venv/bin/python -c "$(WARM_UP)"
	touch $@

.PHONY: lock
lock: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" --group dev pyproject.toml --output-file requirements.lock
