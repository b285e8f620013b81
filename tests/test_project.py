import ast
import doctest
import importlib
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from support.needs import ROOT
from support.plant import wearline

PACKAGES = ("connectors", "models", "pipeline")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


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
    code = "import sys, wearline.pipeline.cli.commands.status; print(*{'numpy', 'pandas', 'duckdb'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_version_prints_the_declared_one():
    assert wearline("--version").stdout == f"wearline {PROJECT['version']}\n"


def test_each_dependency_has_a_lowest_version_and_is_locked_within_its_bounds():
    lock = (ROOT / "requirements.lock").read_text()
    assert "://" not in lock
    locked = [Requirement(line) for line in lock.splitlines() if not line.startswith("#")]
    for wanted in map(Requirement, PROJECT["dependencies"]):
        assert any(bound.operator == ">=" for bound in wanted.specifier), wanted
        versions = [pin.version for found in locked if found.name == wanted.name for pin in found.specifier]
        assert versions and all(version in wanted.specifier for version in versions), wanted
