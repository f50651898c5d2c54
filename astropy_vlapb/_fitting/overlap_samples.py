"""`overlap_samples`, which tabulates the sources that two or more pointings see."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._beams.places import squared_offset
from .._correcting.checks import ADVICE_FOR_CORRECTED, lacks_its_band
from .._correcting.options import Options
from .._correcting.setup import ObservingSetup
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, captured_warnings, deferred_warnings, listing, warn
from .._files import is_path
from .._io.header import ImageHeader
from .._io.image import Image
from .._io.image_file import opened_for_pixels
from .._io.inputs import parts_of
from .._observation.frames import ARCMIN_PER_RADIAN
from .._observation.grid import east_and_north
from .._observation.instrument import brightness_unit, stokes_planes
from .._pointings.agreement import check_rest_frames, check_same_channels, check_same_quantity
from .._pointings.image import Planes
from .._pointings.inputs import AcceptedImage, FindTrueBeam, accept_all, as_list, has_repeats
from .._pointings.placement import MAX_DEGREES_FROM_MIDDLE, Placement
from .._pointings.resolution import match_resolution
from .._pointings.restoring_beams import ellipse
from .._pointings.wide_planes import is_wide_plane, plane_contents, plane_width_ghz
from .._quantities import ARCMIN_PER_DEGREE
from .._types import Array, PathLike
from .overlap_fit import MIN_STEP_R
from .overlap_table import BANDWIDTH_COLUMN, band_meta, known_contents
from .photometry import Photometer, distinct, find_peaks, has_neighbour
from .samples import group_numbers

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageInMemory, Pointings, TrackLike, Weights

# While the table is built, it is an array for each column, with an element for each row.
_Rows = dict[str, Array]

_MIN_SIGNAL_TO_NOISE = 8  # of a source's true flux
# A point source's misfit is below this part of its flux, which is that of a source about 15% wider
# than the restoring beam, plus this many times a pixel's noise.
_MAX_MISFIT = 0.03
_MISFIT_SIGMAS = 2


def _open(image: ImageInMemory | PathLike, cleanup: ExitStack) -> Image:
    """Return an image, or the Stokes I of a Stokes cube."""
    if is_path(image):
        return cleanup.enter_context(opened_for_pixels(image))
    parts = parts_of(image).images
    with_stokes_i = [part for part in parts if "I" in stokes_planes(part.header)]
    return (with_stokes_i or parts)[0]


def _check_pointings(pointings: Sequence[AcceptedImage], placements: Sequence[Placement]) -> None:
    """Refuse pointings that coincide, lie far apart or have no restoring beam."""
    centres = np.array([placement.target.towards_pointing for placement in placements])
    arcmin = np.linalg.norm(centres - centres[0], axis=1).max() * ARCMIN_PER_RADIAN
    if arcmin * pointings[0].setup.ghz.max() < MIN_STEP_R:
        raise PrimaryBeamError(
            f"The pointings do not differ: all are within {arcmin:.2g} arcmin, so no source is "
            "seen at two offsets. Add other pointings. If the headers are wrong, give --pointing "
            "(pointings=) for each image."
        )
    if arcmin > ARCMIN_PER_DEGREE * MAX_DEGREES_FROM_MIDDLE:
        raise PrimaryBeamError(
            f"The pointings lie over {MAX_DEGREES_FROM_MIDDLE} degrees apart. Give those of one "
            "field."
        )
    if lacking := [each.header.label for each in pointings if each.restoring_beams is None]:
        raise PrimaryBeamError(
            f"There is no restoring beam in {listing(lacking)}, so its sources cannot be measured. "
            "Set BMAJ, BMIN and BPA."
        )


def _spans_a_band(setup: ObservingSetup) -> bool:
    return setup.applied.band is not None or lacks_its_band(setup)


class _FindBeamForFit(FindTrueBeam):
    advice_for_corrected = ADVICE_FOR_CORRECTED

    def _check_width(self, setup: ObservingSetup) -> None:
        if _spans_a_band(setup) and known_contents(setup) is None:
            warn(
                f"{setup.header.label} spans a wide band whose weights are not known, so a fit "
                "gives that band's mean beam. Give single uncorrected planes with --vis (vis=) or "
                "--frequencies, or fit narrow channels."
            )


def _find_sources(
    meters: Sequence[Photometer], placements: Sequence[Placement], fwhm: float
) -> tuple[Array, Array]:
    """Return the sources' directions in the first image's frame, and their significance."""
    all_directions = []
    all_significance = []
    for meter, placement in zip(meters, placements, strict=True):
        peaks = find_peaks(meter)
        own_directions = placement.source.grid.directions(peaks.columns, peaks.rows)
        all_directions.append(placement.into_target_frame @ own_directions)
        all_significance.append(peaks.significance)
    directions = np.hstack(all_directions)
    is_on_sky = np.isfinite(directions).all(axis=0)
    directions = directions[:, is_on_sky]
    significance = np.hstack(all_significance)[is_on_sky]
    chosen = distinct(directions, significance, fwhm)
    return directions[:, chosen], significance[chosen]


def _measure_sources(meter: Photometer, placement: Placement, directions: Array) -> _Rows:
    """Return one pointing's measurements of the sources in its beam: a row for each channel."""
    x, y = east_and_north(directions, placement.target.axes)
    where = placement.target.pattern.locate(x, y)
    sources = np.flatnonzero(squared_offset(where) < placement.reach**2)
    pixels = placement.source.grid.pixel_of(placement.into_source_frame @ directions[:, sources])
    has_pixel = np.isfinite(pixels).all(axis=0)
    sources = sources[has_pixel]

    # These are by channel and source.
    n_channels = meter.image.n_channels
    flux = np.empty((n_channels, len(sources)))
    misfit = np.empty_like(flux)
    with meter.image.reader() as read:
        for number, pixel in enumerate(pixels.T[has_pixel]):
            flux[:, number], misfit[:, number] = meter.measure(read, pixel)
    all_channels = Planes(0, slice(0, n_channels))
    power = meter.image.power(where[None, sources], all_channels).reshape(flux.shape)
    is_point = misfit < _MAX_MISFIT * flux + _MISFIT_SIGMAS * meter.pixel_noise[:, None]

    is_measured = np.isfinite(flux + meter.flux_noise[:, None]) & (power > 0)
    channel, place_in_sources = np.nonzero(is_measured)
    source = sources[place_in_sources]
    return {
        "source": source,
        "channel": channel,
        "x": x[source],
        "y": y[source],
        "flux": flux[is_measured],
        "sigma": meter.flux_noise[channel],
        "power": power[is_measured],
        "is_point": is_point[is_measured],
    }


def _stacked(rows_of_images: list[_Rows]) -> _Rows:
    """Return the rows of all the pointings, each with the number of its image."""
    stacked = {
        name: np.concatenate([rows[name] for rows in rows_of_images]) for name in rows_of_images[0]
    }
    counts = [len(rows["flux"]) for rows in rows_of_images]
    stacked["image"] = np.repeat(np.arange(len(rows_of_images)), counts)
    return stacked


def _bright_rows(rows: _Rows) -> _Rows:
    """Return the rows of sources that are bright in that channel, and seen twice.

    The cut is on the estimate of the true flux from all pointings. Its noise is independent of the
    differences between them, which fix the beam. A cut on each row would keep the faint outer ones
    only where noise has raised them, and so widen the beam.
    """
    group = group_numbers(rows["source"], rows["channel"])
    # The true flux is sum(w flux) / sum(w power), and its noise is 1 / sqrt(sum(w power)).
    weight = rows["power"] / rows["sigma"] ** 2
    weighted_flux = np.bincount(group, weight * rows["flux"])
    signal_to_noise = weighted_flux / np.sqrt(np.bincount(group, weight * rows["power"]))
    is_kept = (signal_to_noise >= _MIN_SIGNAL_TO_NOISE) & (np.bincount(group) > 1)
    return {name: values[is_kept[group]] for name, values in rows.items()}


def _extended_sources(rows: _Rows) -> Array:
    """Return the sources that are not points, where each is seen best."""
    best_first = np.argsort(-rows["flux"] / rows["sigma"])
    sources, first = np.unique(rows["source"][best_first], return_index=True)
    return np.asarray(sources[~rows["is_point"][best_first[first]]])


def _channel_ghz(setup: ObservingSetup) -> Array:
    if len(setup.ghz) > 1:
        return setup.ghz
    return np.array([plane_contents(setup).effective_ghz])


def _flux_unit(header: ImageHeader) -> u.UnitBase:
    """Return the unit of a source's flux, which for an image in Jy/beam is Jy."""
    unit = brightness_unit(header)
    if isinstance(unit, u.UnrecognizedUnit):
        return u.one
    return unit * u.beam if u.beam in unit.bases else unit


def _add_bands(table: QTable, setups: Sequence[ObservingSetup], index: float | None) -> None:
    """Give a table of wide planes their widths, and their bands if all of those are known."""
    have_other_frequencies = len({setup.ghz[0] for setup in setups}) > 1
    are_unlike_planes = have_other_frequencies and all(is_wide_plane(each) for each in setups)
    if not (are_unlike_planes or any(_spans_a_band(setup) for setup in setups)):
        return
    widths = np.array([plane_width_ghz(setup) for setup in setups])
    table[BANDWIDTH_COLUMN] = widths[table["image"]] * u.GHz
    known = list(filter(None, map(known_contents, setups)))
    if len(known) == len(setups):
        table.meta |= band_meta(known, index)


def _as_table(rows: _Rows, setups: Sequence[ObservingSetup], n_confused: int) -> QTable:
    first = setups[0]
    ghz = np.array([_channel_ghz(setup) for setup in setups])  # by image and channel
    if len(first.ghz) > 1:  # then all agree, and a channel's rows must have the very same one
        ghz[:] = first.ghz
    unit = _flux_unit(first.header)
    columns = {
        "source": rows["source"],
        "image": rows["image"],
        "x": rows["x"] * u.arcmin,
        "y": rows["y"] * u.arcmin,
        "frequency": ghz[rows["image"], rows["channel"]] * u.GHz,
        "flux": rows["flux"] * unit,
        "sigma": rows["sigma"] * unit,
    }
    table = QTable(columns, meta={"beam": first.applied.pattern.name, "confused": n_confused})
    table.sort(["source", "frequency", "image"])
    return table


def _tabulate(pointings: Sequence[AcceptedImage]) -> QTable:
    first = pointings[0].setup
    placements = [Placement.of(pointing, first.axes) for pointing in pointings]
    _check_pointings(pointings, placements)
    with captured_warnings():  # which are of a mosaic, and of its options
        resolution = match_resolution(pointings, placements, first.ghz)
    assert resolution.beams is not None
    stokes_names = stokes_planes(first.header)
    stokes = stokes_names.index("I") if "I" in stokes_names else 0
    fwhm = float(np.radians(ellipse(resolution.beams[stokes])[:, 0].max()))  # the widest major axis

    meters = [Photometer(image, stokes) for image in resolution.images]
    directions, significance = _find_sources(meters, placements, fwhm)
    pairs = zip(meters, placements, strict=True)
    measured = [_measure_sources(meter, placement, directions) for meter, placement in pairs]
    rows = _bright_rows(_stacked(measured))

    is_confused = has_neighbour(directions, significance, fwhm)[rows["source"]]
    is_confused |= np.isin(rows["source"], _extended_sources(rows))
    n_confused = len(np.unique(rows["source"][is_confused]))
    if is_confused.all():
        raise PrimaryBeamError(
            f"No bright, compact source is seen by two pointings ({n_confused} are extended or "
            "confused). Give pointings that overlap, with restored images; and average narrow "
            "channels together, to lower their noise."
        )
    rows = {name: values[~is_confused] for name, values in rows.items()}
    return _as_table(rows, [pointing.setup for pointing in pointings], n_confused)


@deferred_warnings()
def tabulate_overlaps(images: Sequence[ImageInMemory | PathLike], options: Options) -> QTable:
    """Return the table of `overlap_samples`."""
    if len(images) < 2:
        raise PrimaryBeamError(f"Give two or more overlapping pointings; got {len(images)}.")
    if has_repeats(images):
        raise PrimaryBeamError(
            "An image is given twice, but the pointings must differ. Give each once."
        )
    with ExitStack() as cleanup:
        pointings = accept_all(
            [_open(image, cleanup) for image in images], options, _FindBeamForFit
        )
        check_same_quantity(pointings)
        check_same_channels(pointings)
        check_rest_frames(pointings, force=options.force)
        table = _tabulate(pointings)
    _add_bands(table, [pointing.setup for pointing in pointings], options.spectral_index)
    if BANDWIDTH_COLUMN not in table.colnames:
        options.band()  # which refuses an index that has no use

    return table


@with_option_descriptions
def overlap_samples(
    images: Sequence[ImageInMemory | PathLike],
    *,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointings: Pointings | None = None,
    pointing: Pointings | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    vis: VisLike | Sequence[VisLike] | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
    spectral_index: float | None = None,
) -> QTable:
    """Measure the bright, compact sources that two or more pointings see, for `fit_beam`.

    The pointings are brought to one restoring beam, and each source is measured in all that reach
    it, however faint it is there. The ``beam`` and the ``cutoff`` only choose the sources: those
    inside the cutoff, and bright at that beam's weights.

    Parameters
    ----------
    images : sequence of paths, cubes, Projections, Slices, image HDUs, HDULists or NDData
        One for each pointing, on any grids. They are uncorrected, or corrected by this package.
        Their channels, Stokes planes and units must agree. Stokes I is used.
    $beam
    $pointings
    $frequency
    cutoff : float, optional
        A source is not measured where the beam's power is below this. The default is the cutoff of
        an earlier correction by this package, or else 0.05.
    $force
    $vis_for_pointings
    $frequencies
    $weights_for_pointings
    spectral_index : float, optional
        The usual index of the sources in wide planes. A steeper spectrum passes for a wider beam,
        so by default the fit allows for one of 0 +/- 0.5, which widens its errors.

    Returns
    -------
    QTable
        A row for each source, image and channel: ``source``, ``image`` (its place in ``images``),
        ``x`` and ``y`` from that pointing, ``frequency``, and the uncorrected ``flux`` with its
        ``sigma``. ``meta["confused"]`` counts the extended or confused sources that were left out.
        Wide planes add a ``bandwidth`` column, and their bands are kept in ``meta``.

    Examples
    --------
    A source of 1 Jy lies in the middle of this sky. It is seen on axis, and from 15 arcmin away.

    >>> import numpy as np
    >>> from astropy.io import fits
    >>> import astropy_vlapb as pb
    >>> header = fits.Header({"TELESCOP": "EVLA", "BUNIT": "Jy/beam", "BMAJ": 0.004, "OBSRA": 150})
    >>> header.update(CTYPE1="RA---SIN", CRVAL1=150, CRPIX1=33, CDELT1=-0.001)
    >>> header.update(CTYPE2="DEC--SIN", CRVAL2=30, CRPIX2=33, CDELT2=0.001)
    >>> header.update(CTYPE3="FREQ", CRVAL3=1.4e9)
    >>> y, x = np.indices((64, 64)) - 32
    >>> sky = np.exp2(-(x**2 + y**2) / 4)
    >>> images = []
    >>> for dec in (30.0, 30.25):
    ...     header["OBSDEC"] = dec
    ...     images.append(pb.attenuate(fits.PrimaryHDU(sky, header)))
    >>> pb.overlap_samples(images)["flux"].round(2)
    <Quantity [1. , 0.5] Jy>
    """
    options = Options.among(locals())
    return tabulate_overlaps(as_list(images), options)
