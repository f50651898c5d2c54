"""Whether pointings belong together: in what they hold, in their channels, and each given once."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._blocks import Box
from .._correcting.checks import FORCE
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError, deferred_warnings, listing, warn
from .._limits import MAX_CHANNELS
from .._observation.frames import ARCMIN_PER_RADIAN, vector
from .._observation.history import term_order
from .._observation.instrument import brightness_unit, stokes_axes, stokes_planes
from .._observation.ms_choice import SAME_PLACE_ARCMIN
from .._observation.rest_frames import (
    MOVING_WITH_THE_EARTH,
    earths_doppler_shift,
    observing_mjd,
    rest_frame,
)
from .._observation.spectral import axis_spectrum, spectral_axis
from .._quantities import LIGHT_M_PER_S
from .._types import Array
from .image import NO_CHANNEL, Planes
from .inputs import AcceptedImage
from .placement import Placement
from .wide_planes import is_wide_plane

_SAME_CHANNEL = 0.1  # of a channel's width
_MIN_STATED_WIDTH_GHZ = 1e-8  # a narrower channel's width is a placeholder
_SAME_WITHOUT_WIDTH = 1e-3  # of the frequency
_BETWEEN_VELOCITY_FRAMES = 1e-4  # of the frequency: the Earth's speed around the Sun
_TIME_AXIS = re.compile(r"TIME|UTC|TAI|TT|MJD")
_ALIGN_CHANNELS = "Align them with CASA's imregrid, or spectral-cube's spectral_interpolate"


def _channel_tolerance(pointing: AcceptedImage) -> float:
    """Return by how many GHz a channel may miss this pointing's, and still be the same."""
    spectrum = pointing.setup.spectrum
    if spectrum.width_ghz > _MIN_STATED_WIDTH_GHZ:
        return _SAME_CHANNEL * spectrum.width_ghz
    return float(_SAME_WITHOUT_WIDTH * spectrum.ghz[0])


def _have_same_channels(first: AcceptedImage, other: AcceptedImage) -> bool:
    ghz = first.setup.ghz
    other_ghz = other.setup.ghz
    tolerance = _channel_tolerance(first)
    return len(ghz) == len(other_ghz) and np.allclose(ghz, other_ghz, rtol=0, atol=tolerance)


def _channels_in_words(pointing: AcceptedImage) -> str:
    ghz = pointing.setup.ghz
    frame = rest_frame(pointing.header) or ""
    return f"{len(ghz)} from {ghz[0]:.9g} to {ghz[-1]:.9g} GHz {frame}".strip()


def _stokes_in_words(pointing: AcceptedImage) -> str:
    return " ".join(stokes_planes(pointing.header))


def _unit_in_words(pointing: AcceptedImage) -> str:
    return repr(pointing.header.text("BUNIT"))


def _term_in_words(pointing: AcceptedImage) -> str:
    return f"tt{term_order(pointing.header) or 0}"


def _difference(
    first: AcceptedImage,
    other: AcceptedImage,
    what: str,
    in_words: Callable[[AcceptedImage], str],
    advice: str,
) -> PrimaryBeamError:
    return other.header.error(
        f"has {what} {in_words(other)}, but {first.header.label} has {in_words(first)}. {advice}."
    )


def _other_axes(pointing: AcceptedImage) -> dict[str, Array]:
    """Return the values along each axis that is not of the sky, the spectrum or Stokes."""
    header = pointing.header
    axes = pointing.setup.axes
    known = (axes.longitude, axes.latitude, spectral_axis(header), *stokes_axes(header))
    values = {}
    for axis, kind in header.axis_types().items():
        # Any two pointings were observed at different times.
        is_a_date = header.length(axis) == 1 and _TIME_AXIS.match(kind)
        if kind and axis not in known and not is_a_date:
            name = f"{kind} {header.text(f'CUNIT{axis}')}".strip()
            values[name] = header.along(axis, header.length(axis))
    return values


def _other_axes_in_words(pointing: AcceptedImage) -> str:
    axes = _other_axes(pointing).items()
    return listing(f"{name} from {each[0]:.9g} to {each[-1]:.9g}" for name, each in axes) or "none"


def _have_same_other_axes(first: AcceptedImage, other: AcceptedImage) -> bool:
    ours = _other_axes(first)
    theirs = _other_axes(other)
    every_axis = ours | theirs
    if any(len(every_axis[name]) > 1 for name in ours.keys() ^ theirs.keys()):
        return False
    for name in ours.keys() & theirs.keys():
        values = ours[name]
        others = theirs[name]
        tolerance = _SAME_CHANNEL * np.abs(np.diff(values)).max(initial=0)
        if values.shape != others.shape or not np.allclose(values, others, 1e-9, tolerance):
            return False
    return True


def check_same_quantity(pointings: Sequence[AcceptedImage]) -> None:
    """Refuse a pointing whose Stokes planes, other axes, unit or term are not the first one's."""
    first, *others = pointings
    for other in others:
        differs = partial(_difference, first, other)
        has_same_count = first.image.shape[0] == other.image.shape[0]
        if _stokes_in_words(first) != _stokes_in_words(other) or not has_same_count:
            advice = "Select the same ones with CASA's imsubimage"
            raise differs("the Stokes planes", _stokes_in_words, advice)
        if not _have_same_other_axes(first, other):
            advice = "Make them with the same planes, or cut out those that they share"
            raise differs("the axis", _other_axes_in_words, advice)
        if str(brightness_unit(first.header)) != str(brightness_unit(other.header)):
            advice = "Convert it with spectral-cube's to, or CASA's immath"
            raise differs("the unit", _unit_in_words, advice)
        if _term_in_words(first) != _term_in_words(other):
            advice = "Give the tt0 alone, or all the terms to vlapb mosaic (mosaic_taylor)"
            raise differs("the Taylor term", _term_in_words, advice)


def _channels_differ(
    first: AcceptedImage, other: AcceptedImage, advice: str = _ALIGN_CHANNELS
) -> PrimaryBeamError:
    return _difference(first, other, "the channels", _channels_in_words, advice)


def are_wide_planes(pointings: Sequence[AcceptedImage]) -> bool:
    return all(is_wide_plane(pointing.setup) for pointing in pointings)


def check_same_channels(pointings: Sequence[AcceptedImage]) -> None:
    """Refuse a pointing whose channels are not the first one's. Wide planes may differ."""
    first, *others = pointings
    for other in others:
        if not (_have_same_channels(first, other) or are_wide_planes([first, other])):
            raise _channels_differ(first, other)


def _warn_of_seasons(pointings: Sequence[AcceptedImage]) -> None:
    """Warn if the Earth's orbit moves a line between channels that are tied to it."""
    days = {}
    for pointing in pointings:
        mjd = observing_mjd(pointing.setup.observed)
        if mjd and rest_frame(pointing.header) in MOVING_WITH_THE_EARTH:
            days[pointing.header.label] = mjd
    if len(set(days.values())) < 2:
        return
    first = pointings[0]
    towards = first.setup.pointing.position
    shifts = {label: earths_doppler_shift(mjd, towards) for label, mjd in days.items()}
    lowest, *_, highest = sorted(shifts, key=shifts.__getitem__)
    difference = shifts[highest] - shifts[lowest]
    if difference * first.setup.ghz[0] <= _channel_tolerance(first):
        return
    warn(
        f"{lowest} and {highest} have topocentric channels from different dates, between which "
        f"the Earth's orbit moves a line by {difference * LIGHT_M_PER_S / 1000:.2g} km/s. Image "
        "them with outframe='LSRK', or regrid them to that with CASA's imreframe and imregrid. If "
        f"they were Doppler tracked, {FORCE} silences this."
    )


def check_rest_frames(pointings: Sequence[AcceptedImage], *, force: bool) -> None:
    """Refuse narrow channels in different frames of rest, and warn of any doubt."""
    first = pointings[0]
    if _channel_tolerance(first) >= _BETWEEN_VELOCITY_FRAMES * first.setup.ghz[0]:
        return
    stated = [pointing for pointing in pointings if rest_frame(pointing.header)]
    for other in stated[1:]:
        if rest_frame(other.header) != rest_frame(stated[0].header):
            advice = "Put them in one frame of rest with CASA's imreframe and imregrid"
            raise _channels_differ(stated[0], other, advice)
    if not force:
        _warn_of_seasons(pointings)


# --- Joining cubes that cover different channels of one grid, in either order.

_SAME_WIDTH = 0.01  # as a fraction
_SPARE_CHANNELS = 2  # times those that a linear axis would need, for one that bends


class JoinedChannels(NamedTuple):
    """The mosaic's channels, which continue the first pointing's axis in both directions."""

    ghz: Array
    n_before_first: int = 0


def _continued_axis(setup: ObservingSetup, low: float, high: float) -> JoinedChannels:
    """Return an image's channels, continued past two frequencies if its axis can be."""
    header = setup.header
    axis = spectral_axis(header)
    own = JoinedChannels(setup.ghz)
    width = setup.spectrum.width_ghz
    if axis is None or setup.channel_axis is None or not width:
        return own
    beyond = max(setup.ghz.min() - low, high - setup.ghz.max(), 0)
    n_more = int(min(_SPARE_CHANNELS * beyond / width + 1, MAX_CHANNELS // 4))
    rises = len(setup.ghz) == 1 or setup.ghz[-1] > setup.ghz[0]
    n_to_zero = int(setup.ghz.min() / width) - 1
    n_before = min(n_more, n_to_zero) if rises else n_more
    n_after = n_more if rises else min(n_more, n_to_zero)

    key = f"CRPIX{axis}"
    longer = header.with_values({key: header.number_or(key, default=1) + n_before})
    shape = list(header.shape)
    shape[setup.channel_axis] += n_before + n_after
    longer.shape = tuple(shape)
    try:
        ghz = axis_spectrum(longer).ghz
    except PrimaryBeamError:
        return own
    # The image's frequencies may be the user's or a table's, which its axis does not continue.
    follows_axis = np.allclose(ghz[n_before : len(ghz) - n_after], setup.ghz, rtol=1e-12)
    return JoinedChannels(ghz, n_before) if follows_axis else own


def _places_on(grid_ghz: Array, pointing: AcceptedImage, first: AcceptedImage) -> Array:
    """Return where a pointing's channels lie on a grid, or refuse them if they do not."""
    ghz = pointing.setup.ghz
    order = np.argsort(grid_ghz)
    places = order[np.rint(np.interp(ghz, grid_ghz[order], np.arange(len(order)))).astype(int)]
    is_on_grid = np.abs(grid_ghz[places] - ghz).max() <= _channel_tolerance(first)
    steps = set(np.diff(places).tolist())
    are_consecutive = steps in ({1}, {-1})
    if len(ghz) == 1:  # whose width alone tells its grid
        widths = (pointing.setup.spectrum.width_ghz, first.setup.spectrum.width_ghz)
        are_consecutive = bool(np.isclose(*widths, rtol=_SAME_WIDTH, atol=0))
    if not (is_on_grid and are_consecutive):
        raise _channels_differ(first, pointing)
    return np.asarray(places)


def _on_channels(pointing: AcceptedImage, places: Array, n_channels: int) -> AcceptedImage:
    """Return a pointing whose own channels lie at some places among the mosaic's."""
    own_channels = np.full(n_channels, NO_CHANNEL)
    own_channels[places] = np.arange(len(places))
    if np.array_equal(own_channels, np.arange(n_channels)):
        return pointing
    own = pointing.image
    image = replace(own, shape=(own.shape[0], n_channels), own_channels=own_channels)
    image.scale = image.spread(own.scale)
    image.kernels = image.spread(own.kernels, fill=0)
    image.noise_gain = image.spread(own.noise_gain, fill=1)
    if own.beams_in_pixels is None or pointing.restoring_beams is None:
        return replace(pointing, image=image)
    image.beams_in_pixels = image.spread(own.beams_in_pixels)
    return replace(pointing, image=image, restoring_beams=image.spread(pointing.restoring_beams))


def join_channels(pointings: Sequence[AcceptedImage]) -> tuple[list[AcceptedImage], JoinedChannels]:
    """Return the pointings on the channels of them all, or refuse those on other grids."""
    first = pointings[0]
    others = [pointing for pointing in pointings if not _have_same_channels(first, pointing)]
    if not others:
        return list(pointings), JoinedChannels(first.setup.ghz)
    if all(len(pointing.setup.ghz) == 1 for pointing in pointings):
        raise _channels_differ(first, others[0])

    all_ghz = np.concatenate([pointing.setup.ghz for pointing in pointings])
    grid = _continued_axis(first.setup, all_ghz.min(), all_ghz.max())
    all_places = [_places_on(grid.ghz, pointing, first) for pointing in pointings]
    covered = np.unique(np.concatenate(all_places))
    start = covered[0]
    n_channels = covered[-1] + 1 - start
    if n_channels > 2 * len(covered):  # as for the cubes of two different lines
        farthest = max(others, key=lambda each: abs(each.setup.ghz[0] - first.setup.ghz[0]))
        raise _channels_differ(
            first, farthest, "Most channels between would be blank. Join each line's cubes apart"
        )

    pairs = zip(pointings, all_places, strict=True)
    joined = [_on_channels(pointing, places - start, n_channels) for pointing, places in pairs]
    return joined, JoinedChannels(grid.ghz[start : start + n_channels], grid.n_before_first - start)


# --- Pointings that are given twice, or that all point the same way.

_COMPARED_SIDE = 64  # pixels
_MIN_COMPARED = 16
_ON_A_PIXEL = 0.01
# Two observations differ by 1.4 times their noise, and a copy by its compression at most.
_MAX_COPY_DIFFERENCE = 0.2
_SIGN_OF_A_COPY = "which would understate the noise"


def _pairs_at_one_pointing(pointings: Sequence[AcceptedImage]) -> Iterator[tuple[int, int]]:
    directions = np.array([vector(*pointing.setup.pointing.position) for pointing in pointings])
    for first, direction in enumerate(directions):
        arcmin = ARCMIN_PER_RADIAN * np.linalg.norm(directions[first + 1 :] - direction, axis=1)
        for later in np.flatnonzero(arcmin < SAME_PLACE_ARCMIN).tolist():
            yield first, first + 1 + later


def _share_channels(first: AcceptedImage, second: AcceptedImage) -> bool:
    channels = slice(0, first.image.n_channels)
    numbers = [each.image.own_numbers(channels) for each in (first, second)]
    return bool(np.all(np.array(numbers) != NO_CHANNEL, axis=0).any())


def _values_at(pointing: AcceptedImage, plane: Planes, columns: Array, rows: Array) -> Array:
    box: Box = tuple(slice(places.min(), places.max() + 1) for places in (rows, columns))
    with pointing.image.reader() as read:
        values = pointing.image.uncorrected(read, plane, box)[0]
    return np.asarray(values[rows - rows.min(), columns - columns.min()])


def _pixel_difference(first: AcceptedImage, second: AcceptedImage, plane: Planes) -> float:
    """Return the r.m.s. difference of the pixels that two images share, or else infinity."""
    placement = Placement.of(first, second.setup.axes)
    footprint = placement.footprint
    rows, columns = np.mgrid[tuple(_middle_of(part) for part in footprint)].reshape(2, -1)
    located = placement.source_pixels(columns, rows)
    nearest = np.rint(located)
    height, width = first.image.grid.shape
    is_shared = (np.abs(located - nearest) < _ON_A_PIXEL) & (nearest >= 0)
    is_shared = np.all(is_shared & (nearest < [[width], [height]]), axis=0)
    if is_shared.sum() < _MIN_COMPARED:
        return np.inf
    own_columns, own_rows = nearest[:, is_shared].astype(int)
    values = _values_at(first, plane, own_columns, own_rows)
    others = _values_at(second, plane, columns[is_shared], rows[is_shared])
    differences = (values - others)[np.isfinite(values - others) & (values != 0)]
    return float(np.sqrt(np.mean(differences**2))) if differences.size >= _MIN_COMPARED else np.inf


def _middle_of(part: slice) -> slice:
    excess = max(part.stop - part.start - _COMPARED_SIDE, 0) // 2
    return slice(part.start + excess, part.stop - excess)


def _is_copy(first: AcceptedImage, second: AcceptedImage, surveys: Array) -> bool:
    """Return whether two surveyed images have the same noise, pixel for pixel."""
    sigma = surveys["sigma"].min(axis=0)
    planes = np.argwhere(np.isfinite(sigma) & ~surveys["is_noiseless"].any(axis=0))
    if not planes.size:
        return False
    stokes, channel = planes[len(planes) // 2].tolist()
    difference = _pixel_difference(first, second, Planes.single(channel, stokes))
    return bool(difference < _MAX_COPY_DIFFERENCE * sigma[stokes, channel])


def _check_for_copies(pointings: Sequence[AcceptedImage], surveys: Array | None) -> None:
    for pair in _pairs_at_one_pointing(pointings):
        first, second = (pointings[number] for number in pair)
        if surveys is None:  # as for lazy cubes, whose pixels stay unread
            is_same_day = observing_mjd(first.header) == observing_mjd(second.header)
            if is_same_day and _share_channels(first, second):
                warn(
                    f"{second.header.label} has the pointing and the date of {first.header.label}. "
                    f"If it is a copy, {_SIGN_OF_A_COPY}, leave it out. If not, {FORCE} silences "
                    "this."
                )
        elif _is_copy(first, second, surveys[list(pair)]):
            raise second.header.error(
                f"has the same pixels as {first.header.label}, so that image is given twice, "
                f"{_SIGN_OF_A_COPY}. Give each once, or use {FORCE}."
            )


def _warn_of_one_pointing(pointings: Sequence[AcceptedImage]) -> None:
    """Warn if the headers give all one pointing, as they do after a phase shift."""
    first, *others = (pointing.setup.pointing.position for pointing in pointings)
    if any(place.arcmin_to(first) >= SAME_PLACE_ARCMIN for place in others):
        return
    setups = [pointing.setup for pointing in pointings]
    are_vouched_for = all(each.pointing.source == "user" or each.imaged_data for each in setups)
    if are_vouched_for or not any(_share_channels(*pair) for pair in combinations(pointings, 2)):
        return
    warn(
        f"All the images have one pointing: {listing(each.header.label for each in pointings)}. If "
        "they were shifted to one phase centre, the fluxes are wrong. Give the true pointings with "
        f"--vis or --pointing (pointings=). If they are right, {FORCE} silences this."
    )


def check_repeats(pointings: Sequence[AcceptedImage], surveys: Array | None) -> None:
    """Refuse an image that repeats another, and warn of any that may."""
    with deferred_warnings() as doubts:
        _check_for_copies(pointings, surveys)
        if not doubts:
            _warn_of_one_pointing(pointings)
