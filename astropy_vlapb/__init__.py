"""The VLA primary beam: astropy models, and the correction of images and cubes."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from ._pickled_names import register_former_modules as _register_former_modules
from ._version import __version__

if TYPE_CHECKING:
    from ._catalogues.core import correct_catalogue
    from ._errors import PrimaryBeamError, PrimaryBeamWarning
    from ._export.core import export_beam
    from ._fitting.fit import fit_beam
    from ._fitting.overlaps.samples import overlap_samples
    from ._fitting.raster import raster_offsets, reduce_raster
    from ._fitting.reading import read_samples
    from ._fitting.result import BeamFit, OverlapFit
    from ._fitting.samples import memo_samples
    from ._image_models.beam_model import beam_model
    from ._image_models.pixel_beam import PixelBeam
    from ._image_models.spectral_beam import SpectralBeam
    from ._models.base import PrimaryBeam
    from ._models.memo import VLAPrimaryBeam
    from ._models.published import CASAAiryBeam, Perley2000Beam, Perley2016Beam
    from ._mosaic.core import MosaicResult, mosaic, mosaic_files
    from ._mosaic.taylor.core import TaylorMosaicResult, mosaic_taylor
    from ._noise_image.core import noise_image
    from ._observation.summary import Observation
    from ._operations.correct import attenuate, beam_image, correct
    from ._operations.correct_file import correct_file
    from ._operations.describe import describe
    from ._operations.flux_uncertainty import flux_uncertainty
    from ._operations.positions import response, sky_offsets
    from ._operations.taylor import TaylorResult, correct_taylor
    from ._plots.beam_curves import plot_beam
    from ._visibilities.measurement_set import MeasurementSet

__all__ = [
    "BeamFit",
    "CASAAiryBeam",
    "MeasurementSet",
    "MosaicResult",
    "Observation",
    "OverlapFit",
    "Perley2000Beam",
    "Perley2016Beam",
    "PixelBeam",
    "PrimaryBeam",
    "PrimaryBeamError",
    "PrimaryBeamWarning",
    "SpectralBeam",
    "TaylorMosaicResult",
    "TaylorResult",
    "VLAPrimaryBeam",
    "__version__",
    "attenuate",
    "beam_image",
    "beam_model",
    "correct",
    "correct_catalogue",
    "correct_file",
    "correct_taylor",
    "describe",
    "export_beam",
    "fit_beam",
    "flux_uncertainty",
    "memo_samples",
    "mosaic",
    "mosaic_files",
    "mosaic_taylor",
    "noise_image",
    "overlap_samples",
    "plot_beam",
    "raster_offsets",
    "read_samples",
    "reduce_raster",
    "response",
    "sky_offsets",
]

# Names load on first use, so that `vlapb --help` answers without importing astropy.
_NAMES_BY_MODULE = {
    "_catalogues.core": ["correct_catalogue"],
    "_errors": ["PrimaryBeamError", "PrimaryBeamWarning"],
    "_export.core": ["export_beam"],
    "_fitting.fit": ["fit_beam"],
    "_fitting.overlaps.samples": ["overlap_samples"],
    "_fitting.raster": ["raster_offsets", "reduce_raster"],
    "_fitting.reading": ["read_samples"],
    "_fitting.result": ["BeamFit", "OverlapFit"],
    "_fitting.samples": ["memo_samples"],
    "_image_models.beam_model": ["beam_model"],
    "_image_models.pixel_beam": ["PixelBeam"],
    "_image_models.spectral_beam": ["SpectralBeam"],
    "_models.base": ["PrimaryBeam"],
    "_models.memo": ["VLAPrimaryBeam"],
    "_models.published": ["CASAAiryBeam", "Perley2000Beam", "Perley2016Beam"],
    "_mosaic.core": ["MosaicResult", "mosaic", "mosaic_files"],
    "_mosaic.taylor.core": ["TaylorMosaicResult", "mosaic_taylor"],
    "_noise_image.core": ["noise_image"],
    "_observation.summary": ["Observation"],
    "_operations.correct": ["attenuate", "beam_image", "correct"],
    "_operations.correct_file": ["correct_file"],
    "_operations.describe": ["describe"],
    "_operations.flux_uncertainty": ["flux_uncertainty"],
    "_operations.positions": ["response", "sky_offsets"],
    "_operations.taylor": ["TaylorResult", "correct_taylor"],
    "_plots.beam_curves": ["plot_beam"],
    "_visibilities.measurement_set": ["MeasurementSet"],
}

_register_former_modules()


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            value = getattr(_import_module(f"{__name__}.{module}"), name)
            globals()[name] = value
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
