"""The rules of docs/contributing.rst that can be checked."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from tests.helpers import ROOT

LAYERS = (
    "_version _errors _limits _progress _spectral_units _position_text _text_tables _quantities "
    "_models _images _saving _observation _visibilities _engine _planning _operations _mosaic "
    "_catalogues _overlaps _fitting _plots _cli"
)
PATHS = [path for path in (ROOT / "astropy_vlapb").glob("_*/*.py") if path.stem != "__init__"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = resolve_name("." * node.level + (node.module or ""), f"top.{path.parent.name}")
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def test_imports_run_one_way():
    layers = LAYERS.split()
    for path in PATHS:
        imported = {name.split(".")[1] for name in imported_by(path) if name != "top"}
        assert imported <= set(layers[: layers.index(path.parent.name) + 1]), path


def test_no_import_circle():
    graph = {f"top.{path.parent.name}.{path.stem}": set(imported_by(path)) for path in PATHS}
    assert set(graph) <= set(TopologicalSorter(graph).static_order())  # raises on a circle


def test_no_two_modules_share_a_name():
    assert len({path.name for path in PATHS}) == len(PATHS)
