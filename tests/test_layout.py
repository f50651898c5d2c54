"""The rules of docs/contributing.rst that can be checked."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.helpers import ROOT

# Each may import only from those before it.
LAYERS = [
    "_version",
    "_pickled_names",
    "_types",
    "_docstrings",
    "_errors",
    "_limits",
    "_progress",
    "_files",
    "_text",
    "_quantities",
    "_models",
    "_images",
    "_saving",
    "_observation",
    "_visibilities",
    "_engine",
    "_planning",
    "_operations",
    "_export",
    "_image_models",
    "_mosaic",
    "_noise_image",
    "_catalogues",
    "_fitting",
    "_plots",
    "_cli",
]
PACKAGE = ROOT / "astropy_vlapb"
# _types imports from all layers, but only for type checkers.
PATHS = [
    path for path in PACKAGE.rglob("*.py") if path.stem not in ("__init__", "__main__", "_types")
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def layer_of(module):
    return LAYERS.index(module.split(".")[1])


def imported_by(path):
    package = module_name(path.parent)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_imports_run_one_way():
    for path in PATHS:
        for module in imported_by(path):
            assert layer_of(module) <= layer_of(module_name(path)), (path, module)


def test_no_import_circle():
    graph = {module_name(path): set(imported_by(path)) for path in PATHS}
    assert set(graph) <= set(TopologicalSorter(graph).static_order())  # raises on a circle
