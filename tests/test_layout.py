"""Imports go one way, and the root's distribution matches its six parts."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = ROOT / "shared" / "src" / "dfo_shared"
METHODS = sorted(path.parent for path in ROOT.glob("packages/*/src/*/__init__.py"))
NAMES = {path.name for path in METHODS}


def imports(folder):
    """Every module that the files under `folder` import, anywhere in them."""
    nodes = [n for file in folder.rglob("*.py") for n in ast.walk(ast.parse(file.read_bytes()))]
    plain = {alias.name for n in nodes if isinstance(n, ast.Import) for alias in n.names}
    return plain | {n.module or "" for n in nodes if isinstance(n, ast.ImportFrom)}


def roots(modules):
    return {module.partition(".")[0] for module in modules}


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_there_are_five_methods():
    assert len(METHODS) == 5


@pytest.mark.parametrize("method", METHODS, ids=lambda path: path.name)
def test_a_method_imports_no_other_method(method):
    assert roots(imports(method)) & NAMES <= {method.name}


def test_the_shared_package_imports_no_method():
    assert not roots(imports(SHARED)) & NAMES


def test_kernels_import_only_numpy_and_numba():
    outside = {
        m
        for m in imports(SHARED / "kernels")
        if not m.startswith(("dfo_shared.kernels", "dfo_shared.arrays"))
    }
    assert roots(outside) - sys.stdlib_module_names <= {"numpy", "numba"}


@pytest.mark.parametrize("source", [SHARED, *METHODS], ids=lambda path: path.name)
def test_the_root_asks_for_all_that_a_package_does(source):
    root, part = project(ROOT), project(source.parents[1])
    needs = {need for need in part["dependencies"] if not re.match("dfo-shared", need)}
    assert needs <= set(root["dependencies"])
    assert part.get("scripts", {}).items() <= root["scripts"].items()
    assert part["version"] == root["version"]
    assert (source / "py.typed").exists()
