PYTHON ?= python3
UV := .tools/bin/uv
READY := .venv/.ready
BENCHMARKS ?= steady ingest importing snapshot history em_round commands soak fleet dashboard faults \
	accuracy forecasts library papers discrete

.PHONY: install demo test lint bench

install: $(READY)

demo: $(READY)
	.venv/bin/wearline demo $(ARGS)

# Many tests start the command. Where Python is told to write no bytecode, each start would compile it all again.
test: $(READY)
	.venv/bin/python -m compileall -q connectors models pipeline
	.venv/bin/pytest -n 3 --dist worksteal $(ARGS)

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
	.venv/bin/python -c "from wearline.models.warming import warm_up; warm_up()"
	touch $@

.PHONY: lock
lock: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --no-annotate \
		--custom-compile-command "make lock" --group dev pyproject.toml --output-file requirements.lock
