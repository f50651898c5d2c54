"""`noise_image`, which divides each plane's flat noise by the beam."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import astropy.units as u
import numpy as np
from astropy.io import fits

from .._blocks import Box, Shape
from .._correcting.arithmetic import BeamValues, OverBeam, TimesBeam
from .._correcting.checks import (
    FORCE,
    check_one_pointing,
    check_sky_plane,
    unrecorded_correction_notes,
)
from .._correcting.correct import apply_in_memory
from .._correcting.operations import Acceptance, HeaderUpdate, Plan
from .._correcting.options import BeamOptions, is_auto
from .._correcting.setup import ObservingSetup
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, warn
from .._io.header import ImageHeader
from .._io.image import MemoryImage
from .._io.image_file import ImageFile
from .._io.inputs import with_room_for_pixels
from .._io.pixels import ArrayPixels, Encoding
from .._observation.evidence import correction_clue, is_corrected_by_us, standing_corrections
from .._observation.history import NOISE, TAYLOR
from .._types import Array
from .image import PointingImage
from .inputs import FindBeam, InputImage, planes_shape, pointing_image, undoing_of
from .noise import doubt_notes, noise_by_plane, survey_images
from .restoring_beams import read_beams

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, ImageInMemory, NoiseLike, PositionLike, Weights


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


def _measured_noise(image: PointingImage, header: ImageHeader, executor: Executor | None) -> Array:
    (survey,) = survey_images([image], executor)
    warn(*doubt_notes(header.label, survey["doubt"]))
    return np.array(survey["sigma"])


def _restoring_beams(image: ImageFile | MemoryImage, plan: Plan) -> Array | None:
    """Return the beams, if they can be read. The noise can be measured without them."""
    try:
        return read_beams(image.header, image.beams_table(), planes_shape(plan))
    except PrimaryBeamError:
        return None


def _is_corrected_elsewhere(header: ImageHeader, options: BeamOptions) -> bool:
    if options.force or is_corrected_by_us(header):
        return False
    clue = correction_clue(header)
    return clue is not None and clue.proof


def _taylor_notes(header: ImageHeader, options: BeamOptions) -> list[str]:
    actions = [correction.action for correction in standing_corrections(header)]
    if TAYLOR not in actions or options.force:
        return []
    return [
        f"{header.label} was corrected together with other Taylor terms, whose noise mixes with "
        "its own. Dividing by the band's mean beam leaves that out, so the result is only rough "
        f"towards the beam's edge. {FORCE} silences this."
    ]


class NoiseImage(FindBeam):
    """Writing the noise that an image has, or would have, after its correction."""

    action = NOISE
    done = "Wrote the noise of"
    arithmetic_class: ClassVar[type[BeamValues]] = OverBeam
    carries_uncertainty = False

    def __init__(self, noise: NoiseLike | None) -> None:
        self._noise = noise
        self.reads_pixels = noise is None

    def _accept(self, header: ImageHeader, options: BeamOptions) -> Acceptance:
        if not _is_corrected_elsewhere(header, options):
            recorded, notes = super()._accept(header, options)
            return Acceptance(recorded, notes + _taylor_notes(header, options))
        notes = check_sky_plane(header, force=False)
        beam_is_named = not is_auto(options.beam)
        notes += unrecorded_correction_notes(header, beam_is_named=beam_is_named)
        return Acceptance(recorded=None, notes=notes)

    def _check_one_pointing(self, header: ImageHeader, options: BeamOptions) -> list[str]:
        advice = "No single beam describes its noise; vlapb mosaic writes that beside the mosaic."
        return check_one_pointing(header, advice, force=options.force)

    def _header_update(self, setup: ObservingSetup, plain: HeaderUpdate) -> HeaderUpdate:
        with_source = plain.with_entries({"noise": "measured" if self._noise is None else "user"})
        return replace(with_source, corrected=True, quantity="Noise", has_images_unit=True)

    def _given_noise(self, header: ImageHeader, image: PointingImage) -> Array:
        try:
            return noise_by_plane(self._noise, header, image.shape)
        except PrimaryBeamError:
            raise
        except (TypeError, ValueError, IndexError):
            raise header.error(
                f"has {image.n_channels} channel(s). Give one positive noise, or one for each of "
                f"them; got {self._noise!r}."
            ) from None

    def source_pixels(
        self,
        image: ImageFile | MemoryImage,
        plan: Plan,
        options: BeamOptions,
        executor: Executor | None = None,
    ) -> ArrayPixels:
        """Return the flat noise of the uncorrected image, for the calculation to divide."""
        header = image.header
        calculation = plan.calculation
        undo = undoing_of(plan, options)
        if _is_corrected_elsewhere(header, options):
            assert isinstance(calculation.arithmetic, BeamValues)
            times_beam = TimesBeam(calculation.arithmetic.beams, plan.setup.applied.cutoff)
            undo = replace(calculation, arithmetic=times_beam)
        pixels = InputImage.of(image).pixels if self._noise is None else image.pixels
        planes = pointing_image(pixels, plan, undo, _restoring_beams(image, plan))
        given = None if self._noise is None else self._given_noise(header, planes)

        if isinstance(image, MemoryImage) and image.pixels.is_lazy:
            from .lazy import is_spectral_cube, lazy_flat_noise

            if is_spectral_cube(planes):
                return lazy_flat_noise(planes, image.pixels, given)
        sigma = _measured_noise(planes, header, executor) if given is None else given
        return _flat_planes(sigma, planes)


# --- `noise_image`, the noise of a corrected image.


@with_option_descriptions
def noise_image(
    image: ImageHeaderOrPath,
    *,
    noise: NoiseLike | None = None,
    beam: BeamLike = "auto",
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
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    return apply_in_memory(NoiseImage(noise), with_room_for_pixels(image), options)
