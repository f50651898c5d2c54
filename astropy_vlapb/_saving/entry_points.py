"""What asdf loads whenever it starts, so this stays light."""

from importlib.resources import files
from importlib.util import find_spec
from typing import Any

from . import URI


def resource_mappings() -> list[dict[str, bytes]]:
    folder = files("astropy_vlapb._saving") / "resources"
    return [
        {
            f"{URI}/{file.name.removesuffix('.yaml')}": file.read_bytes()
            for file in folder.iterdir()
            if file.name.endswith(".yaml")
        }
    ]


def extensions() -> list[Any]:
    if find_spec("asdf_astropy") is None:  # asdf alone must keep working, without warnings
        return []
    from asdf.extension import ManifestExtension

    from .converter import BeamConverter, PublishedBeamConverter

    manifests = {"manifest": BeamConverter(), "published_manifest": PublishedBeamConverter()}
    return [
        ManifestExtension.from_uri(f"{URI}/{name}-1.0.0", converters=[converter])
        for name, converter in manifests.items()
    ]
