"""What asdf loads whenever it starts, so this stays light."""

from __future__ import annotations

from importlib.resources import files
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asdf.extension import ManifestExtension

URI = "asdf://astropy-vlapb"

_PUBLISHED = "astropy_vlapb._beams.published"
_IMAGE_MODELS = "astropy_vlapb._correcting.image_models"
_RESULTS = "astropy_vlapb._fitting.result"
_WITH_OWN_CLASS = ("VLAPrimaryBeam", "Perley2000Beam", "Perley2016Beam", "CASAAiryBeam")
# The versions of each tag, and the classes that it holds.
_MODEL_TAGS = {
    "primary_beam": (["1.0.0", "1.1.0"], [f"{_PUBLISHED}.{name}" for name in _WITH_OWN_CLASS]),
    "published_beam": (["1.0.0"], [f"{_PUBLISHED}.PublishedBeam"]),
    "turning_beam": (
        ["1.0.0"],
        [
            "astropy_vlapb._beams.turning.Jansky2DBeam",
            "astropy_vlapb._correcting.custom_beam.CustomBeam",
        ],
    ),
    "observed_source": (["1.0.0"], ["astropy_vlapb._fluxes.model.ObservedSource"]),
    "pixel_beam": (["1.0.0"], [f"{_IMAGE_MODELS}.PixelBeam"]),
    "spectral_beam": (["1.0.0"], [f"{_IMAGE_MODELS}.SpectralBeam"]),
}
_FITS = [f"{_RESULTS}.BeamFit", f"{_RESULTS}.OverlapFit"]
# The latest writes. Files name the others, and asdf warns if it misses one.
_MANIFESTS = ("manifest-1.1.0", "manifest-1.0.0", "published_manifest-1.0.0")


def resource_mappings() -> list[dict[str, bytes]]:
    """Return the manifests and schemas, by their URIs."""
    resources = {}
    for file in (files("astropy_vlapb._beams") / "resources").iterdir():
        if file.name.endswith(".yaml"):
            resources[f"{URI}/{file.name.removesuffix('.yaml')}"] = file.read_bytes()
    return [resources]


def extensions() -> list[ManifestExtension]:
    """Return an extension for each manifest."""
    if find_spec("asdf_astropy") is None:  # asdf alone must keep working, without warnings
        return []
    from asdf.extension import ManifestExtension

    from .converter import FitConverter, ModelConverter

    converters: list[object] = [FitConverter([f"{URI}/tags/beam_fit-1.0.0"], _FITS)]
    for name, (versions, types) in _MODEL_TAGS.items():
        tags = [f"{URI}/tags/{name}-{version}" for version in versions]
        converters.append(ModelConverter(tags, types))
    latest, *earlier = (f"{URI}/{manifest}" for manifest in _MANIFESTS)
    return [
        ManifestExtension.from_uri(latest, converters=converters),
        *(ManifestExtension.from_uri(manifest) for manifest in earlier),
    ]
