import ast
import doctest
import importlib
import subprocess
import sys

import pytest

from support.needs import ROOT

PACKAGES = ("connectors", "models", "pipeline")


def imports(package):
    """The top-level names that a package's files import, with wearline's own three by their short names."""
    for path in (ROOT / package).rglob("*.py"):
        depth = len(path.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
                yield node.module.split(".")[0]


@pytest.mark.parametrize("package", ["connectors", "models"])
def test_only_the_pipeline_imports_the_other_packages(package):
    assert {"connectors", "models"} <= set(imports("pipeline"))
    assert not set(imports(package)) & {"wearline", *PACKAGES}


def test_models_do_no_input_or_output_and_read_no_clock():
    assert not set(imports("models")) & {"duckdb", "datetime", "time", "threading", "pathlib", "os", "socket"}


def test_the_examples_in_docstrings_hold():
    attempted = 0
    for path in (path for package in PACKAGES for path in (ROOT / package).rglob("*.py")):
        if ">>>" in path.read_text():
            name = ".".join(("wearline", *path.relative_to(ROOT).with_suffix("").parts))
            result = doctest.testmod(importlib.import_module(name))
            assert not result.failed
            attempted += result.attempted
    assert attempted


@pytest.mark.parametrize("page", sorted(p.name for p in (ROOT / "docs").glob("*.md") if ">>>" in p.read_text()))
def test_the_examples_in_the_docs_hold(page):
    assert not doctest.testfile(str(ROOT / "docs" / page), module_relative=False, encoding="utf-8").failed


def test_help_loads_no_heavy_library():
    code = "import sys, wearline.pipeline.cli.asking; print(*{'numpy', 'pandas', 'duckdb'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
