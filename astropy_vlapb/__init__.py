"""The VLA primary beam: astropy models, and the correction of images and cubes."""

from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

from ._pickled_names import register_former_modules as _register_former_modules
from ._version import __version__

if TYPE_CHECKING:
    from ._beams.base import PrimaryBeam
    from ._beams.export import export_beam
    from ._beams.plot import plot_beam
    from ._beams.published import CASAAiryBeam, Perley2000Beam, Perley2016Beam, VLAPrimaryBeam
    from ._beams.turning import Jansky2DBeam
    from ._catalogues.core import correct_catalog, correct_catalogue
    from ._correcting.correct import attenuate, beam_image, correct, correct_file
    from ._correcting.custom_beam import CustomBeam
    from ._correcting.describe import Observation, describe
    from ._correcting.image_beam import beam_model
    from ._correcting.image_models import PixelBeam, SpectralBeam
    from ._correcting.positions import flux_uncertainty, response, sky_offsets
    from ._correcting.taylor import TaylorResult, correct_taylor
    from ._errors import PrimaryBeamError, PrimaryBeamWarning
    from ._fitting.fit import fit_beam
    from ._fitting.overlap_samples import overlap_samples
    from ._fitting.raster import raster_offsets, reduce_raster
    from ._fitting.reading import read_samples
    from ._fitting.result import BeamFit, OverlapFit
    from ._fitting.samples import memo_samples
    from ._fluxes.core import measure_flux
    from ._fluxes.model import ObservedSource
    from ._mosaic.core import MosaicResult, mosaic, mosaic_files
    from ._mosaic.taylor import TaylorMosaicResult, mosaic_taylor
    from ._observation.ms_selection import MeasurementSet
    from ._observation.tracks import parallactic_angles
    from ._pointings.noise_image import noise_image

__all__ = [
    "BeamFit",
    "CASAAiryBeam",
    "CustomBeam",
    "Jansky2DBeam",
    "MeasurementSet",
    "MosaicResult",
    "Observation",
    "ObservedSource",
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
    "correct_catalog",
    "correct_catalogue",
    "correct_file",
    "correct_taylor",
    "describe",
    "export_beam",
    "fit_beam",
    "flux_uncertainty",
    "measure_flux",
    "memo_samples",
    "mosaic",
    "mosaic_files",
    "mosaic_taylor",
    "noise_image",
    "overlap_samples",
    "parallactic_angles",
    "plot_beam",
    "raster_offsets",
    "read_samples",
    "reduce_raster",
    "response",
    "sky_offsets",
]

# Names load on first use, so that `vlapb --help` answers without importing astropy.
_NAMES_BY_MODULE = {
    "_beams.base": ["PrimaryBeam"],
    "_beams.export": ["export_beam"],
    "_beams.plot": ["plot_beam"],
    "_beams.published": ["CASAAiryBeam", "Perley2000Beam", "Perley2016Beam", "VLAPrimaryBeam"],
    "_beams.turning": ["Jansky2DBeam"],
    "_catalogues.core": ["correct_catalog", "correct_catalogue"],
    "_correcting.correct": ["attenuate", "beam_image", "correct", "correct_file"],
    "_correcting.custom_beam": ["CustomBeam"],
    "_correcting.describe": ["Observation", "describe"],
    "_correcting.image_beam": ["beam_model"],
    "_correcting.image_models": ["PixelBeam", "SpectralBeam"],
    "_correcting.positions": ["flux_uncertainty", "response", "sky_offsets"],
    "_correcting.taylor": ["TaylorResult", "correct_taylor"],
    "_errors": ["PrimaryBeamError", "PrimaryBeamWarning"],
    "_fitting.fit": ["fit_beam"],
    "_fitting.overlap_samples": ["overlap_samples"],
    "_fitting.raster": ["raster_offsets", "reduce_raster"],
    "_fitting.reading": ["read_samples"],
    "_fitting.result": ["BeamFit", "OverlapFit"],
    "_fitting.samples": ["memo_samples"],
    "_fluxes.core": ["measure_flux"],
    "_fluxes.model": ["ObservedSource"],
    "_mosaic.core": ["MosaicResult", "mosaic", "mosaic_files"],
    "_mosaic.taylor": ["TaylorMosaicResult", "mosaic_taylor"],
    "_observation.ms_selection": ["MeasurementSet"],
    "_observation.tracks": ["parallactic_angles"],
    "_pointings.noise_image": ["noise_image"],
}

# As in astropy, this is BibTeX. It has the papers behind each beam.
__citation__ = __bibtex__ = _Path(__file__).with_name("CITATION").read_text(encoding="ascii")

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
