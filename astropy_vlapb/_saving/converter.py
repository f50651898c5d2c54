"""Between beam models and ASDF nodes."""

from typing import Any

from asdf_astropy.converters.transform.core import TransformConverterBase

from . import URI

_COMMON = ("x_0", "y_0", "frequency", "scale")


class BeamConverter(TransformConverterBase):
    """The beams with a class of their own. They are imported only when a file holds one."""

    tags = (f"{URI}/tags/primary_beam-1.0.0",)
    types: tuple[str, ...] = (
        "astropy_vlapb._models.memo.VLAPrimaryBeam",
        "astropy_vlapb._models.published.Perley2000Beam",
        "astropy_vlapb._models.published.Perley2016Beam",
        "astropy_vlapb._models.published.CASAAiryBeam",
    )

    def to_yaml_tree_transform(self, model: Any, tag: str, ctx: Any) -> dict[str, Any]:
        from .._errors import PrimaryBeamError

        if model.has_tied:
            raise PrimaryBeamError("A tie is a function, which ASDF cannot store. Untie the beam.")
        node: dict[str, Any] = {"model": type(model).__name__}
        node |= {name: model._quantity(name) for name in _COMMON}
        node |= {name: getattr(model, name) for name in model._settings}
        if names := model.param_names[len(_COMMON) :][: len(getattr(model, "coefficients", ()))]:
            values = (getattr(model, name).value for name in names)
            node["terms"] = [value if value.ndim else float(value) for value in values]
        return node

    def from_yaml_tree_transform(self, node: dict[str, Any], tag: str, ctx: Any) -> Any:
        from .._models import published

        model = getattr(published, node["model"])
        options = {name: node[name] for name in (*_COMMON, *model._settings)}
        if "terms" in node:
            # The placeholder sets the degree; the parameters then give the exact values.
            options["coefficients"] = [1] + [0] * (len(node["terms"]) - 1)
            options |= dict(zip(model.param_names[len(_COMMON) :], node["terms"], strict=False))
        # Only fixed=True is stored, and the base class applies it.
        return model(**options, fixed=dict.fromkeys(model.param_names, False))


class PublishedBeamConverter(BeamConverter):
    """Every other published beam, by its name."""

    tags = (f"{URI}/tags/published_beam-1.0.0",)
    types = ("astropy_vlapb._models.published.PublishedBeam",)
