PYTHON ?= python3
UV := .tools/bin/uv
READY := .venv/.ready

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

bench: $(READY)
	.venv/bin/python benchmarks/ingest.py
	.venv/bin/python benchmarks/snapshot.py
	.venv/bin/python benchmarks/dashboard.py
	.venv/bin/python benchmarks/accuracy.py
	.venv/bin/python benchmarks/forecasts.py
	.venv/bin/python benchmarks/faults.py
	.venv/bin/python benchmarks/library.py
	.venv/bin/python benchmarks/papers.py
	.venv/bin/python benchmarks/discrete.py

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
