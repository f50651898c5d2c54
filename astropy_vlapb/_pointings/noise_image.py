"""`noise_image`, which divides each plane's flat noise by the beam."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._blocks import Box, Shape
from .._correcting.arithmetic import Calculation, TimesBeam
from .._correcting.beam_operations import HeaderUpdate, Plan
from .._correcting.checks import (
    FORCE,
    check_sky_plane,
    check_unrecorded_correction,
)
from .._correcting.options import Options
from .._correcting.record import AppliedBeam
from .._correcting.setup import ObservingSetup
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, captured_warnings, warn
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.inputs import with_room_for_pixels
from .._io.pixels import ArrayPixels, Encoding, Pixels
from .._observation.evidence import correction_clue, is_corrected_by_us, standing_corrections
from .._observation.history import NOISE, TAYLOR
from .._types import Array
from .image import PointingImage
from .inputs import FindBeam, planes_shape, pointing_image, undoing_of
from .noise import noise_by_plane, survey_images, warn_of_measured_noise
from .restoring_beams import read_beams

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        ImageHeaderOrPath,
        ImageInMemory,
        NoiseLike,
        PositionLike,
        TrackLike,
        Weights,
    )


@dataclass
class _FlatPlanes(ArrayPixels):
    """Pixels with one value in each plane. The array has a length of 1 along the sky."""

    full_shape: Shape

    def __post_init__(self) -> None:
        self.shape = self.full_shape

    def read(self, box: Box) -> Array:
        return np.broadcast_to(self.array, self.shape)[box]


def _flat_planes(sigma: Array, image: PointingImage) -> _FlatPlanes:
    """Return a noise by polarisation and channel as pixels on the image's own axes."""
    calculation = image.primary_beam
    channel_axis = calculation.channel_axis
    stokes_axis = image.stokes_axis
    if channel_axis is not None and stokes_axis is not None and channel_axis < stokes_axis:
        sigma = sigma.T
    shape = list(calculation.shape)
    for axis in calculation.sky_axes:
        shape[axis] = 1
    values = sigma.reshape(shape).astype(calculation.dtype)
    return _FlatPlanes(values, Encoding(values.dtype), calculation.shape)


def _restoring_beams(image: Image, plan: Plan) -> Array | None:
    """Return the beams, if they can be read. The noise can be measured without them."""
    try:
        with captured_warnings():
            return read_beams(image.header, image.beams_table(), planes_shape(plan))
    except PrimaryBeamError:
        return None


def _is_corrected_elsewhere(header: ImageHeader, options: Options) -> bool:
    if options.force or is_corrected_by_us(header):
        return False
    clue = correction_clue(header)
    return clue is not None and clue.proof


class NoiseImage(FindBeam):
    """Writing the noise that an image has, or would have, after its correction."""

    action = NOISE
    done = "Wrote the noise of"
    carries_uncertainty = False
    advice_for_mosaic = (
        "No single beam describes its noise; vlapb mosaic writes that beside the mosaic."
    )

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.reads_pixels = options.noise is None

    def _accept(self, header: ImageHeader) -> AppliedBeam | None:
        if _is_corrected_elsewhere(header, self.options):
            check_sky_plane(header, force=False)
            check_unrecorded_correction(header, self.options.beam)
            return None
        actions = [correction.action for correction in standing_corrections(header)]
        if TAYLOR in actions and not self.options.force:
            warn(
                f"{header.label} was corrected together with other Taylor terms, whose noise mixes "
                "with its own. Dividing by the band's mean beam leaves that out, so the result is "
                f"only rough towards the beam's edge. {FORCE} silences this."
            )
        return super()._accept(header)

    def _for_each_plane(
        self, beam: Plan, images: Sequence[Image], calculation: Calculation, sources: list[Pixels]
    ) -> Plan:
        return super()._for_each_plane(beam, [], calculation, sources)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        with_source = plain.with_entries({"noise": "measured" if self.reads_pixels else "user"})
        return replace(with_source, corrected=True, quantity="Noise", has_images_unit=True)

    def _given_noise(self, header: ImageHeader, image: PointingImage) -> Array:
        try:
            return noise_by_plane(self.options.noise, header, image.shape)
        except PrimaryBeamError:
            raise
        except (TypeError, ValueError, IndexError):
            raise header.error(
                f"has {image.n_channels} channel(s). Give one positive noise, or one for each of "
                f"them; got {self.options.noise!r}."
            ) from None

    def _sources(self, beam: Plan, images: Sequence[Image]) -> list[Pixels]:
        """Return the flat noise of the uncorrected image, for the calculation to divide."""
        (image,) = images
        header = image.header
        undo = undoing_of(beam, self.options)
        if _is_corrected_elsewhere(header, self.options):
            undo = beam.using(TimesBeam)
        pixels = image.filled_pixels() if self.reads_pixels else image.pixels
        planes = pointing_image(pixels, beam, undo, _restoring_beams(image, beam))
        sigma = None if self.reads_pixels else self._given_noise(header, planes)

        if isinstance(image.pixels, ArrayPixels) and image.pixels.is_lazy:
            from .lazy import is_spectral_cube, lazy_flat_noise

            if is_spectral_cube(planes):
                return [lazy_flat_noise(planes, image.pixels, sigma)]
        if sigma is None:
            (survey,) = survey_images([planes], self.options)
            warn_of_measured_noise(header.label, survey["doubt"])
            sigma = np.array(survey["sigma"])
        return [_flat_planes(sigma, planes)]


@with_option_descriptions
def noise_image(
    image: ImageHeaderOrPath,
    *,
    noise: NoiseLike | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> ImageInMemory:
    """Return the 1-sigma noise at each pixel of an image after its correction.

    That is the flat noise of each uncorrected plane, divided by the beam. The image may be
    corrected already. If this package corrected it, the recorded settings are the defaults.

    Parameters
    ----------
    image : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        One pointing's image. Pixels that are blank or masked are left out of the measurement.
    noise : Quantity, float or sequence, optional
        The noise before the correction, which is also that at the beam's centre after it: one
        value, or one for each channel. By default it is measured in each plane.
    $beam
    $pointing
    $frequency
    $recorded_cutoff
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``image``
        The noise in the image's unit, with NaN where the beam is below the cutoff and in planes
        that hold only blanks or zeros. A dask cube stays lazy. A path gives an HDU list, and a
        header an HDU.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy.units as u
    >>> from spectral_cube import SpectralCube
    >>> import astropy_vlapb as pb
    >>> cube = SpectralCube.read(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> noise = pb.noise_image(cube, noise=2 * u.mJy)
    >>> print(f"{noise[3][119, 92]:.4f}")
    0.0034 Jy / beam
    """
    if noise is None and isinstance(image, fits.Header):
        raise PrimaryBeamError("A header has no pixels to measure. Give noise=, or the image.")
    options = Options.among(locals())
    (result,) = NoiseImage(options).in_memory([with_room_for_pixels(image)])
    return result
