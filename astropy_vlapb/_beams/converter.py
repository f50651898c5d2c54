"""Between beam models and ASDF nodes.

Asdf loads this module whenever it starts, so the models are imported only when a file holds one.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from asdf_astropy.converters.transform.core import TransformConverterBase

if TYPE_CHECKING:
    from asdf.extension import SerializationContext

    from .base import PrimaryBeam

_COMMON_PARAMETERS = ("x_0", "y_0", "frequency", "scale")


class BeamConverter(TransformConverterBase):
    """The converter for the beams that have a class of their own."""

    tags = ("asdf://astropy-vlapb/tags/primary_beam-1.0.0",)
    types: tuple[str, ...] = (
        "astropy_vlapb._beams.published.VLAPrimaryBeam",
        "astropy_vlapb._beams.published.Perley2000Beam",
        "astropy_vlapb._beams.published.Perley2016Beam",
        "astropy_vlapb._beams.published.CASAAiryBeam",
    )

    def to_yaml_tree_transform(
        self, model: PrimaryBeam, tag: str, ctx: SerializationContext
    ) -> dict[str, Any]:
        from .._errors import PrimaryBeamError

        if model.has_tied:
            raise PrimaryBeamError("A tie is a function, which ASDF cannot store. Untie the beam.")
        if getattr(model, "_picked_ghz", None):
            raise PrimaryBeamError(
                "This beam has the dish that CASA picks for another channel of its cube, which "
                "ASDF cannot store. Pickle it, or save the model that beam='casa-airy' gives."
            )
        node: dict[str, Any] = {"model": type(model).__name__}
        node |= {name: model._quantity(name) for name in _COMMON_PARAMETERS}
        node |= {name: getattr(model, name) for name in model._settings}
        if hasattr(model, "coefficients"):
            term_names = model.param_names[len(_COMMON_PARAMETERS) :]
            terms = [getattr(model, name).value for name in term_names[: len(model.coefficients)]]
            node["terms"] = [term if term.ndim else float(term) for term in terms]
        return node

    def from_yaml_tree_transform(
        self, node: dict[str, Any], tag: str, ctx: SerializationContext
    ) -> PrimaryBeam:
        from . import published

        model_class = getattr(published, node["model"])
        options = {name: node[name] for name in (*_COMMON_PARAMETERS, *model_class._settings)}
        if "terms" in node:
            # The placeholder sets the degree; the parameters then give the exact values.
            options["coefficients"] = [1] + [0] * (len(node["terms"]) - 1)
            term_names = model_class.param_names[len(_COMMON_PARAMETERS) :]
            options |= dict(zip(term_names, node["terms"], strict=False))
        # Only fixed=True is stored, and the base class applies it.
        return model_class(**options, fixed=dict.fromkeys(model_class.param_names, False))


class PublishedBeamConverter(BeamConverter):
    """The converter for every other published beam, which is saved by its name."""

    tags = ("asdf://astropy-vlapb/tags/published_beam-1.0.0",)
    types = ("astropy_vlapb._beams.published.PublishedBeam",)
