"""Pointings that are given twice, or that all point the same way."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from .._errors import listing
from .._images.blocks import Box
from .._observation.frames import ARCMIN_PER_RADIAN, vector
from .._observation.rest_frames import observing_mjd
from .._planning.refusals import FORCE
from .._types import Array
from .._visibilities.field_choice import SAME_PLACE_ARCMIN
from .inputs import AcceptedImage
from .placement import Placement
from .pointing_image import NO_CHANNEL, Planes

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


def _difference(first: AcceptedImage, second: AcceptedImage, plane: Planes) -> float:
    """Return the r.m.s. difference of the pixels that two images share, or else infinity."""
    placement = Placement.of(first, second.setup.axes)
    footprint = placement.footprint
    rows, columns = np.mgrid[tuple(_middle_of(part) for part in footprint)].reshape(2, -1)
    located = placement.locate(columns, rows)[:2]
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
    difference = _difference(first, second, Planes.single(channel, stokes))
    return bool(difference < _MAX_COPY_DIFFERENCE * sigma[stokes, channel])


def _copy_notes(pointings: Sequence[AcceptedImage], surveys: Array | None) -> list[str]:
    notes = []
    for pair in _pairs_at_one_pointing(pointings):
        first, second = (pointings[number] for number in pair)
        if surveys is None:  # as for lazy cubes, whose pixels stay unread
            is_same_day = observing_mjd(first.header) == observing_mjd(second.header)
            if is_same_day and _share_channels(first, second):
                notes.append(
                    f"{second.header.label} has the pointing and the date of {first.header.label}. "
                    f"If it is a copy, {_SIGN_OF_A_COPY}, leave it out. If not, {FORCE} silences "
                    "this."
                )
        elif _is_copy(first, second, surveys[list(pair)]):
            raise second.header.error(
                f"has the same pixels as {first.header.label}, so that image is given twice, "
                f"{_SIGN_OF_A_COPY}. Give each once, or use {FORCE}."
            )
    return notes


def _one_pointing_notes(pointings: Sequence[AcceptedImage]) -> list[str]:
    """Return a note if the headers give all one pointing, as they do after a phase shift."""
    first, *others = (pointing.setup.pointing.position for pointing in pointings)
    if any(place.arcmin_to(first) >= SAME_PLACE_ARCMIN for place in others):
        return []
    setups = [pointing.setup for pointing in pointings]
    are_vouched_for = all(each.pointing.source == "user" or each.imaged_data for each in setups)
    if are_vouched_for or not any(_share_channels(*pair) for pair in combinations(pointings, 2)):
        return []
    return [
        f"All the images have one pointing: {listing(each.header.label for each in pointings)}. If "
        "they were shifted to one phase centre, the fluxes are wrong. Give the true pointings with "
        f"--vis or --pointing (pointings=). If they are right, {FORCE} silences this."
    ]


def check_repeats(pointings: Sequence[AcceptedImage], surveys: Array | None) -> list[str]:
    """Refuse an image that repeats another, and return any doubts."""
    return _copy_notes(pointings, surveys) or _one_pointing_notes(pointings)
