"""What asdf loads whenever it starts, so this stays light."""

from __future__ import annotations

from importlib.resources import files
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from asdf.extension import ManifestExtension

URI = "asdf://astropy-vlapb"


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

    from .converter import BeamConverter, PublishedBeamConverter

    converters = {"manifest": BeamConverter(), "published_manifest": PublishedBeamConverter()}
    return [
        ManifestExtension.from_uri(f"{URI}/{manifest}-1.0.0", converters=[converter])
        for manifest, converter in converters.items()
    ]
