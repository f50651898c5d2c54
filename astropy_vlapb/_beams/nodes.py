"""A beam's pattern and band as the plain values that an ASDF file holds."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from .._errors import PrimaryBeamError
from . import jansky, rings  # noqa: F401 (which register their laws)
from .bands import Band, EvenBand, WeightedBand
from .laws import LAWS, Law
from .pattern import BeamPattern

Node: TypeAlias = dict[str, Any]


def fields_as_node(fields: Mapping[str, object]) -> Node:
    """Return some fields with lists for tuples, and without those that are None."""
    known = {name: value for name, value in fields.items() if value is not None}
    return {
        name: list(value) if isinstance(value, tuple) else value for name, value in known.items()
    }


def fields_of(node: Mapping[str, Any]) -> dict[str, Any]:
    """Return the reverse of `fields_as_node`, with arrays that no longer need their file."""
    fields = {}
    for name, value in node.items():
        if isinstance(value, list):
            value = tuple(value)
        elif hasattr(value, "shape") and not hasattr(value, "unit"):
            value = np.array(value)
        fields[name] = value
    return fields


def law_as_node(law: Law) -> Node:
    if law.kind == "image":
        raise PrimaryBeamError(
            "This model reads an imager's beam image, which cannot be saved with it. Save the "
            "source alone, or make the model with a CustomBeam of that image."
        )
    return {"kind": law.kind} | fields_as_node(law.settings())


def law_of(node: Mapping[str, Any]) -> Law:
    fields = fields_of(node)
    kind = fields.pop("kind")
    if kind not in LAWS:
        raise PrimaryBeamError(
            f"This release has no beam of the kind {kind!r}. Upgrade to read it."
        )
    return LAWS[kind](**fields)


def beam_as_node(pattern: BeamPattern, band: Band | None) -> Node:
    """Return a pattern, with any band that it is averaged over."""
    node = {"pattern": fields_as_node(vars(pattern)) | {"law": law_as_node(pattern.law)}}
    if band:
        node["band"] = fields_as_node(vars(band))
    return node


def beam_of(node: Mapping[str, Any]) -> tuple[BeamPattern, Band | None]:
    """Return the reverse of `beam_as_node`."""
    fields = fields_of(node["pattern"])
    fields["law"] = law_of(fields["law"])
    pattern = BeamPattern(**fields)
    if "band" not in node:
        return pattern, None
    band_class = EvenBand if "width_ghz" in node["band"] else WeightedBand
    return pattern, band_class(**fields_of(node["band"]))
