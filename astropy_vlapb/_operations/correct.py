"""The public functions on cubes and HDUs."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
from astropy.coordinates import SkyCoord

from .._engine.in_memory import run_on_arrays
from .._errors import warn
from .._images.inputs import parts_of, with_room_for_pixels
from .._planning.options import BeamOptions
from .image_operations import Attenuate, BeamImage, Correct, Operation


def apply_in_memory(operation: Operation, data: Any, options: BeamOptions) -> Any:
    opened = parts_of(data)
    images, join = opened.images, opened.join
    plans = [
        operation.plan(image.header, options, image.pixels.encoding.floats) for image in images
    ]
    warn(*(note for plan in plans for note in plan.setup.notes))
    parts = []
    for image, plan in zip(images, plans, strict=True):
        (pixels,) = run_on_arrays(plan.calculation, [image.pixels])
        parts.append(plan.updates[0].rebuild(image, pixels))
    return join(parts)


def correct(
    data: Any,
    *,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> Any:
    """Divide an image or cube by the primary beam, each channel at its own frequency.

    Parameters
    ----------
    data : cube, Projection, Slice, image HDU or HDUList
        Any spectral-cube class, Stokes and dask cubes included. It is not changed.
    beam : str, PrimaryBeam or path, optional
        ``"auto"``, ``"casa"``, ``"napier-rots"``, ``"napier-rots-direct"``, ``"perley2000"``,
        ``"perley2016"``, ``"casa-airy"``, a model, or a saved model's file. A model's frequency
        is replaced by each channel's.
    pointing : SkyCoord or str, optional
        Where the antennas pointed, in place of the header's position.
    frequency : Quantity, optional
        One frequency or wavelength, or one for each channel, in place of the header's. A
        Projection or a Slice needs it.
    cutoff : float, optional
        Pixels where the beam is below this are NaN, and masked.
    force : bool, optional
        Go on even if the image seems to be a mosaic, corrected already, or not a brightness.
    bandwidth : Quantity, optional
        Average the beam over a band of this full width around each plane's frequency.
    spectral_index : float, optional
        Weight that average for sources whose flux goes as frequency to this power. Default 0.
    vis : path or MeasurementSet, optional
        The imaged measurement set. It gives the pointing, the telescope and the date, and for one
        wide plane its frequencies and their natural weights. Other options override it.
    frequencies : Quantity, optional
        Average one wide plane's beam over these, in place of a ``bandwidth``.
    weights : sequence of float, optional
        The imaging weight at each of those frequencies. They are equal by default.

    Returns
    -------
    same class as ``data``
        The corrected data, with a record in the header. A dask cube stays lazy.

    See Also
    --------
    correct_file : The same for a file of any size.
    """
    options = BeamOptions(
        beam,
        pointing,
        frequency,
        cutoff,
        force,
        bandwidth,
        spectral_index,
        vis,
        frequencies,
        weights,
    )
    return apply_in_memory(Correct(), data, options)


def attenuate(
    data: Any,
    *,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> Any:
    """Multiply an image or cube by the primary beam.

    If the header records a correction, its settings are the defaults, so this undoes it.

    Parameters
    ----------
    data, beam, pointing, frequency : see `correct`
        What to multiply, and by which beam.
    cutoff : float, optional
        Pixels where the beam is below this are NaN. The default is the recorded one, else 0.05.
        With 0, pixels past the beam's end are 0.
    force, bandwidth, spectral_index, vis, frequencies, weights : see `correct`
        A corrected image needs no ``force``.

    Returns
    -------
    same class as ``data``
        The data as the telescope sees them.
    """
    options = BeamOptions(
        beam,
        pointing,
        frequency,
        cutoff,
        force,
        bandwidth,
        spectral_index,
        vis,
        frequencies,
        weights,
    )
    return apply_in_memory(Attenuate(), data, options)


def beam_image(
    data: Any,
    *,
    beam: Any = "auto",
    pointing: SkyCoord | str | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> Any:
    """Return the primary beam on the grid of an image or cube.

    Parameters
    ----------
    data, beam, pointing, frequency, cutoff, force, bandwidth, spectral_index : see `attenuate`
        As there, a recorded correction supplies the defaults. ``data`` may also be a bare
        header, for which the result is an HDU.
    vis, frequencies, weights : see `correct`
        Where the antennas pointed, and how the band is weighted.

    Returns
    -------
    same class as ``data``
        The dimensionless power. The data's own blanks and mask play no part.
    """
    options = BeamOptions(
        beam,
        pointing,
        frequency,
        cutoff,
        force,
        bandwidth,
        spectral_index,
        vis,
        frequencies,
        weights,
    )
    return apply_in_memory(BeamImage(), with_room_for_pixels(data), options)
