"""The rules of docs/contributing.rst that can be checked."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.helpers import ROOT

# Each may import only from those before it, and from the modules beside them.
PACKAGES = [
    "_beams",
    "_io",
    "_observation",
    "_correcting",
    "_pointings",
    "_mosaic",
    "_catalogues",
    "_fluxes",
    "_fitting",
    "_cli",
]
PACKAGE = ROOT / "astropy_vlapb"
PATHS = [path for path in PACKAGE.rglob("*.py") if path.stem not in ("__init__", "__main__")]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def layer_of(module):
    name = module.split(".")[1]
    return PACKAGES.index(name) if name in PACKAGES else -1


def imported_by(path):
    package = module_name(path.parent)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_the_tests_mirror_the_packages():
    packages = {path.parent.name for path in PACKAGE.glob("*/**/__init__.py")}
    assert packages == set(PACKAGES)
    folders = {path.parent.name for path in ROOT.glob("tests/*/**/test_*.py")}
    assert folders == {name.removeprefix("_") for name in PACKAGES}


def test_imports_run_one_way():
    """Those within functions count too, and those that only a type checker follows."""
    for path in PATHS:
        for module in imported_by(path):
            assert layer_of(module) <= layer_of(module_name(path)), (path, module)


def test_no_import_circle():
    graph = {module_name(path): set(imported_by(path)) for path in PATHS}
    assert set(graph) <= set(TopologicalSorter(graph).static_order())  # raises on a circle
