"""`correct`, `correct_file`, `attenuate` and `beam_image`."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import TYPE_CHECKING

import astropy.units as u

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError
from .._io.inputs import with_room_for_pixels
from .._types import PathLike
from .beam_operations import Attenuate, BeamImage, Correct
from .describe import Observation, observation_of
from .options import Options, either

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import (
        ImageHeaderOrPath,
        ImageInMemory,
        ImageOrPath,
        PositionLike,
        TrackLike,
        Weights,
    )


@with_option_descriptions
def correct(
    data: ImageOrPath | None = None,
    *,
    image: ImageOrPath | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> ImageInMemory:
    """Divide an image or cube by the primary beam, each channel at its own frequency.

    Parameters
    ----------
    $data
    $image
    $beam
    $pointing
    $frequency
    $cutoff
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``data``
        The corrected data, with what was done recorded in its header. A dask cube stays lazy, and
        a path gives an HDU list.

    See Also
    --------
    correct_file : The same for a file of any size.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from spectral_cube import SpectralCube
    >>> import astropy_vlapb as pb
    >>> cube = SpectralCube.read(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> corrected = pb.correct(cube)
    >>> corrected.header["PBMODEL"]
    'napier-rots'
    """
    options = Options.among(locals())
    (result,) = Correct(options).in_memory([either(data=data, image=image)])
    return result


@with_option_descriptions
def attenuate(
    data: ImageOrPath | None = None,
    *,
    image: ImageOrPath | None = None,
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
    """Multiply an image or cube by the primary beam.

    If this package corrected the image, the settings that it recorded in the header are the
    defaults. So this undoes that correction, and needs no ``force``.

    Any other image is a model of the sky, and so is a mosaic if the pointing is given. The result
    records its beam and pointing, which `correct` and `mosaic` then take in place of the header's.

    Parameters
    ----------
    $data
    $image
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
    same class as ``data``
        The data as the telescope sees them. A dask cube stays lazy, and a path gives an HDU list.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from spectral_cube import SpectralCube
    >>> import astropy_vlapb as pb
    >>> cube = SpectralCube.read(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> undone = pb.attenuate(pb.correct(cube, beam="perley2000"))
    >>> print(f"{undone[3][119, 92] / cube[3][119, 92]:.3f}")
    1.000
    """
    options = Options.among(locals())
    (result,) = Attenuate(options).in_memory([either(data=data, image=image)])
    return result


@with_option_descriptions
def beam_image(
    data: ImageHeaderOrPath | None = None,
    *,
    image: ImageHeaderOrPath | None = None,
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
    """Return the primary beam on the grid of an image or cube.

    If this package corrected the image, the settings that it recorded in the header are the
    defaults. So this is the beam that the image was divided by.

    Parameters
    ----------
    data : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        The image whose grid and frequencies are used. Its pixels, blanks and mask play no part.
    $image
    $beam
    $pointing
    $frequency
    $recorded_cutoff
    force : bool, optional
        Go on even if the image seems to be a mosaic.
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``data``
        The dimensionless power. For a bare header it is an HDU, and for a path an HDU list.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.getheader(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> power = pb.beam_image(header).data
    >>> print(f"{power[0, 3, 119, 92]:.2f}")
    0.59
    """
    options = Options.among(locals())
    template = with_room_for_pixels(either(data=data, image=image))
    (result,) = BeamImage(options).in_memory([template])
    return result


@with_option_descriptions
def correct_file(
    source: PathLike | None = None,
    destination: PathLike | None = None,
    *,
    image: PathLike | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
) -> Observation:
    """Write a copy of an image file that is divided by the primary beam, in little memory.

    Every Stokes plane is corrected, and so is the uncertainty that CCDData saves. Every other HDU
    is kept. The destination's name never holds a partial file.

    Parameters
    ----------
    source : path
        A FITS file, which may be gzipped or tile-compressed, or a CASA image folder.
    destination : path
        The FITS file to write. It is gzipped if its name ends in ``.gz``. A name that ends in a
        slash is a folder, in which the output takes the source's name.
    $image
    $beam
    $pointing
    $frequency
    $cutoff
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights
    $overwrite
    $executor
    $progress

    Returns
    -------
    Observation
        The beam, pointing and frequencies that were used.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> source = files("astropy_vlapb") / "data" / "ngc5921.fits"
    >>> used = pb.correct_file(source, "corrected.fits", cutoff=0.2)
    >>> used.beam, used.pointing_source
    ('napier-rots', 'OBSRA/OBSDEC')
    """
    options = Options.among(locals())
    if destination is None:
        raise PrimaryBeamError("Give the destination, the name of the file to write.")
    plan = Correct(options).on_files([either(source=source, image=image)], destination)
    return observation_of(plan.setup)
