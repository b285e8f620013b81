import ast
import doctest
import functools
import graphlib
import importlib
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from support.needs import ROOT
from support.plant import wearline
from wearline.models.life.registry import LIFE_MODELS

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


# A room imports only from the lines above its own.
ORDER = {
    "models": [
        "numerics",
        "laws",
        "kernel frailty statistics",
        "data",
        "signals simulation features",
        "hidden checks",
        "estimation solver",
        "evaluation maintenance",
        "life library",
        "discrete",
    ],
    "pipeline": [
        "clock text",
        "settings",
        "ingest learning",
        "monitoring",
        "alerts backtest",
        "fleet",
        "api",
        "service",
        "web",
        "demo",
        "cli",
    ],
}


@functools.cache
def own_imports():
    """For each module, those of wearline that it imports: also inside a function, or only for its annotations."""
    paths = [path.relative_to(ROOT) for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    modules = {path.with_suffix("").parts[: -1 if path.stem == "__init__" else None]: path for path in paths}
    found = {module: set() for module in modules}
    for module, path in modules.items():
        for node in ast.walk(ast.parse((ROOT / path).read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = (*path.parts[: -node.level], *(node.module.split(".") if node.module else ()))
                found[module] |= {whole if (whole := (*base, alias.name)) in modules else base for alias in node.names}
    return found


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(own_imports()).static_order())) > 100


@pytest.mark.parametrize("package", ORDER)
def test_imports_between_rooms_run_one_way(package):
    level = {room: k for k, line in enumerate(ORDER[package]) for room in line.split()}
    inside = {module: targets for module, targets in own_imports().items() if module[0] == package and module[1:]}
    assert {module[1] for module in inside} == set(level)
    assert not [
        (".".join(module), ".".join(target))
        for module, targets in inside.items()
        for target in targets
        if target[0] == package and target[1:] and target[1] != module[1] and level[target[1]] >= level[module[1]]
    ]


def test_the_pipeline_knows_no_single_life_model_and_none_of_their_insides():
    barred = [("models", room) for room in ("hidden", "estimation", "solver")]
    for kind in LIFE_MODELS.values():
        barred.append(tuple(kind.__module__.split(".")[1:4]))
    used = {target for module, targets in own_imports().items() if module[0] == "pipeline" for target in targets}
    assert ("models", "life", "class_model") in used
    assert not [target for target in used if target[:2] in barred or target[:3] in barred]


def test_the_pipeline_has_few_loose_modules():
    assert len(list((ROOT / "pipeline").glob("*.py"))) <= 5


def test_every_folder_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for package in PACKAGES for path in (ROOT / package).rglob("*.py")}
    assert set(listed) == {".".join(("wearline", *folder.parts)) for folder in folders}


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
