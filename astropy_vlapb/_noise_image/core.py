"""`noise_image`, the noise of a corrected image."""

from __future__ import annotations

from typing import TYPE_CHECKING

import astropy.units as u
from astropy.io import fits

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._images.inputs import with_room_for_pixels
from .._operations.correct import apply_in_memory
from .._planning.options import BeamOptions
from .operation import NoiseImage

if TYPE_CHECKING:
    from .._types import (
        BeamLike,
        ImageHeaderOrPath,
        ImageInMemory,
        NoiseLike,
        PositionLike,
        VisLike,
        Weights,
    )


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
