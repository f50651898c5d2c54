"""Between the package's objects and ASDF nodes.

Each class that can be saved has the methods ``_as_node`` and ``_from_node``. Asdf loads this module
whenever it starts, so the classes are imported only when a file holds one.
"""

from __future__ import annotations

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from asdf.extension import Converter
from asdf_astropy.converters.transform.core import TransformConverterBase

if TYPE_CHECKING:
    from asdf.extension import SerializationContext

    from .model import BeamModel
    from .nodes import Node


class _OfClasses:
    """A converter for some tags, and for some classes that are named by their paths."""

    def __init__(self, tags: Sequence[str], types: Sequence[str]) -> None:
        self._tags = tags
        self._types = types

    @property
    def tags(self) -> Sequence[str]:
        return self._tags

    @property
    def types(self) -> Sequence[str]:
        return self._types

    def _class_named(self, name: str) -> Any:
        (path,) = (path for path in self._types if path.endswith(f".{name}"))
        return resolve_name(path)


class ModelConverter(_OfClasses, TransformConverterBase):
    """The converter for models. Its tags are in the order of their versions."""

    def select_tag(self, model: BeamModel, tags: Sequence[str], ctx: SerializationContext) -> str:
        """Return the oldest tag that can hold a model, so that older releases can open it too."""
        return self._tags[-1 if model._needs_latest_tag else 0]

    def to_yaml_tree(self, model: BeamModel, tag: str, ctx: SerializationContext) -> Node:
        node: Node = super().to_yaml_tree(model, tag, ctx)
        if "input_units_equivalencies" not in vars(model):  # then the model makes them itself
            node.pop("input_units_equivalencies", None)
        return node

    def to_yaml_tree_transform(self, model: BeamModel, tag: str, ctx: SerializationContext) -> Node:
        from .._errors import PrimaryBeamError

        if model.has_tied:
            raise PrimaryBeamError("A tie is a function, which ASDF cannot store. Untie the beam.")
        return {"model": type(model).__name__} | model._as_node()

    def from_yaml_tree_transform(
        self, node: Node, tag: str, ctx: SerializationContext
    ) -> BeamModel:
        model = self._class_named(node["model"])._from_node(node)
        for name in model.param_names:  # only fixed=True is stored, and the base class applies it
            getattr(model, name).fixed = False
        return model


class FitConverter(_OfClasses, Converter):
    """The converter for the results of `fit_beam`."""

    def to_yaml_tree(self, fit: Any, tag: str, ctx: SerializationContext) -> Node:
        return {"result": type(fit).__name__} | fit._as_node()

    def from_yaml_tree(self, node: Node, tag: str, ctx: SerializationContext) -> Any:
        return self._class_named(node["result"])._from_node(node)
