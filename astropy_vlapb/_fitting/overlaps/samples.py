"""The table of sources that two or more pointings see."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..._errors import PrimaryBeamError, listing, merged_notes, warn
from ..._images.inputs import parts_of
from ..._images.stored.image_file import ImageFile
from ..._models.bandwidth import WeightedBand
from ..._mosaic.core import as_list
from ..._mosaic.grid import Placement
from ..._mosaic.inputs import Accepted, Input, accept_all
from ..._mosaic.pointing_image import Planes
from ..._mosaic.resolution import match_resolution
from ..._mosaic.restoring_beams import ellipse
from ..._observation.brightness import brightness_unit, stokes_planes
from ..._observation.frames import ARCMIN_PER_RADIAN
from ..._observation.offsets import east_and_north
from ..._operations.image_operations import wide_plane_notes
from ..._planning.options import BeamOptions
from ..._types import Array
from .peaks import distinct, find_peaks, has_neighbour
from .photometry import Photometer

_BRIGHT = 8  # the least signal-to-noise ratio of a source's true flux
_LEAST_STEP_R = 0.5  # between pointings that differ
_WIDEST_DEGREES = 45
_COMPACT = 0.03  # the misfit, over the flux, of a source about 15% wider than the restoring beam


def _open(image: Any, cleanup: ExitStack) -> Input:
    if isinstance(image, str | os.PathLike):
        scratch = Path(cleanup.enter_context(TemporaryDirectory())) / "image"
        return Input.of(ImageFile.decompressed(image, scratch, cleanup))
    parts = parts_of(image).images
    part = next((each for each in parts if "I" in stokes_planes(each.header)), parts[0])
    return Input.of(part)


def _check(pointings: Sequence[Accepted], placements: Sequence[Placement]) -> None:
    centres = np.array([each.target.axes[2] for each in placements])
    arcmin = np.linalg.norm(centres - centres[0], axis=1).max() * ARCMIN_PER_RADIAN
    if arcmin * pointings[0].setup.ghz.max() < _LEAST_STEP_R:
        raise PrimaryBeamError(
            f"The pointings do not differ: all are within {arcmin:.2g} arcmin, so no source is "
            "seen at two offsets. Add other pointings. If the headers are wrong, give --pointing "
            "(pointings=) for each image."
        )
    if arcmin > 60 * _WIDEST_DEGREES:
        raise PrimaryBeamError(
            f"The pointings lie over {_WIDEST_DEGREES} degrees apart. Give those of one field."
        )
    if lacking := [each.header.label for each in pointings if each.restoring_beams is None]:
        raise PrimaryBeamError(
            f"There is no restoring beam in {listing(lacking)}, so its sources cannot be measured. "
            "Set BMAJ, BMIN and BPA."
        )


def _notes(pointings: Sequence[Accepted]) -> list[str]:
    notes = []
    for each in pointings:
        label, setup = each.header.label, each.setup
        # A correction's advice for a wide plane is no use to a fit.
        advice = wide_plane_notes(setup)
        own = [note for note in setup.notes if note not in advice]
        if setup.applied.band is not None or len(own) < len(setup.notes):
            own.append(
                f"{label} spans a wide band, so a fit gives that band's mean beam. Use it only "
                "for images of the same band, at one frequency; or fit narrow channels."
            )
        notes += [(label, note) for note in own]
    return merged_notes(notes)


def _sightings(meter: Photometer, placement: Placement, directions: Array) -> dict[str, Array]:
    """Return one pointing's measurements of the sources in its beam: a row for each channel."""
    own = placement.source
    x, y = east_and_north(directions, placement.target.axes)
    offset2 = (x - own.centre[0]) ** 2 + (y - own.centre[1]) ** 2
    near = np.flatnonzero(offset2 < placement.reach**2)
    pixels = own.grid.pixel_of(own.axes.T @ placement.target.axes @ directions[:, near])
    is_placed = np.isfinite(pixels).all(axis=0)
    near, channels = near[is_placed], meter.image.shape[1]
    with meter.image.pixels.reader() as read:
        measured = [meter.measure(read, pixel) for pixel in pixels.T[is_placed]]
    flux, misfit = np.array(measured, float).reshape(-1, 2, channels).transpose(1, 2, 0)
    power = meter.image.power(offset2[None, near], Planes(0, slice(0, channels))).reshape(
        flux.shape
    )
    channel, at = np.nonzero(np.isfinite(flux + meter.flux_noise[:, None]) & (power > 0))
    return {
        "source": near[at],
        "channel": channel,
        "x": x[near[at]],
        "y": y[near[at]],
        "flux": flux[channel, at],
        "sigma": meter.flux_noise[channel],
        "power": power[channel, at],
        "is_point": (misfit < _COMPACT * flux + 2 * meter.pixel_noise[:, None])[channel, at],
    }


def _is_bright(rows: dict[str, Array]) -> Array:
    """Return which rows are of a source that is bright in that channel, and seen twice.

    The cut is on the estimate of the true flux from all pointings. Its noise is independent of the
    differences between them, which fix the beam. A cut on each row would keep the faint outer ones
    only where noise has raised them, and so widen the beam.
    """
    _, group = np.unique([rows["source"], rows["channel"]], axis=1, return_inverse=True)
    weight = rows["power"] / rows["sigma"] ** 2
    ratio = np.bincount(group, weight * rows["flux"]) / np.sqrt(
        np.bincount(group, weight * rows["power"])
    )
    return np.asarray(((ratio >= _BRIGHT) & (np.bincount(group) > 1))[group])


def _extended(rows: dict[str, Array]) -> Array:
    """Return the sources that are not points, where each is seen best."""
    order = np.argsort(-rows["flux"] / rows["sigma"])
    sources, best = np.unique(rows["source"][order], return_index=True)
    return np.asarray(sources[~rows["is_point"][order][best]])


def _ghz(pointing: Accepted) -> Array:
    band = pointing.setup.applied.band
    if isinstance(band, WeightedBand):
        return np.array([band.mean_ghz])
    return pointing.setup.ghz


def _tabulate(pointings: Sequence[Accepted]) -> QTable:
    first = pointings[0]
    placements = [Placement.of(each, first.setup.axes) for each in pointings]
    _check(pointings, placements)
    beams = match_resolution(pointings, placements, None, False).beams
    assert beams is not None
    names = stokes_planes(first.header)
    stokes = names.index("I") if "I" in names else 0
    fwhm = float(np.radians(ellipse(beams[stokes])[:, 0].max()))

    meters = [Photometer(each, stokes) for each in pointings]
    peaks = [find_peaks(meter) for meter in meters]
    directions = np.hstack(
        [
            at.target.axes.T @ at.source.axes @ at.source.grid.directions(*found[:2])
            for at, found in zip(placements, peaks, strict=True)
        ]
    )
    is_on_sky = np.isfinite(directions).all(axis=0)
    directions, significance = directions[:, is_on_sky], np.hstack(peaks)[2, is_on_sky]
    chosen = distinct(directions, significance, fwhm)
    directions, significance = directions[:, chosen], significance[chosen]

    parts = [_sightings(*each, directions) for each in zip(meters, placements, strict=True)]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    rows["image"] = np.repeat(np.arange(len(parts)), [len(part["flux"]) for part in parts])
    is_bright = _is_bright(rows)
    rows = {name: values[is_bright] for name, values in rows.items()}
    is_confused = has_neighbour(directions, significance, fwhm)[rows["source"]]
    is_confused |= np.isin(rows["source"], _extended(rows))
    n_confused = len(np.unique(rows["source"][is_confused]))
    if is_confused.all():
        raise PrimaryBeamError(
            f"No bright, compact source is seen by two pointings ({n_confused} are extended or "
            "confused). Give pointings that overlap, with restored images; and average narrow "
            "channels together, to lower their noise."
        )

    unit = brightness_unit(first.header)
    unit = u.one if isinstance(unit, u.UnrecognizedUnit) else unit
    unit = unit * u.beam if u.beam in unit.bases else unit
    table = QTable(
        {
            "source": rows["source"],
            "image": rows["image"],
            "x": rows["x"] * u.arcmin,
            "y": rows["y"] * u.arcmin,
            "frequency": _ghz(first)[rows["channel"]] * u.GHz,
            "flux": rows["flux"] * unit,
            "sigma": rows["sigma"] * unit,
        },
        meta={"beam": first.setup.applied.pattern.name, "confused": n_confused},
    )[~is_confused]
    table.sort(["source", "frequency", "image"])
    return table


def tabulate_overlaps(images: Sequence[Any], options: BeamOptions) -> QTable:
    if len(images) < 2:
        raise PrimaryBeamError(f"Give two or more overlapping pointings; got {len(images)}.")
    paths = [os.path.realpath(each) for each in images if isinstance(each, str | os.PathLike)]
    if len(set(paths)) < len(paths):
        raise PrimaryBeamError(
            "An image is given twice, but the pointings must differ. Give each once."
        )
    with ExitStack() as cleanup:
        pointings = accept_all([_open(image, cleanup) for image in images], options)
        table = _tabulate(pointings)
    warn(*_notes(pointings))
    return table


def overlap_samples(
    images: Sequence[Any],
    *,
    beam: Any = "auto",
    pointings: Any = None,
    frequency: u.Quantity | None = None,
    cutoff: float | None = None,
    force: bool = False,
    vis: Any = None,
    frequencies: u.Quantity | None = None,
    weights: Sequence[float] | None = None,
) -> QTable:
    """Measure the bright, compact sources that two or more pointings see, for `fit_beam`.

    The pointings are brought to one restoring beam, and each source is measured in all that reach
    it, however faint it is there.

    Parameters
    ----------
    images : list of paths, cubes or HDUs
        The pointings, as for `mosaic`. Stokes I is used.
    beam, cutoff : see `correct`
        They only choose the sources: those inside the cutoff, and bright at this beam's weights.
    pointings, frequency, force, vis, frequencies, weights : see `mosaic`
        In place of the headers' values.

    Returns
    -------
    QTable
        A row for each source, image and channel: ``source``, ``image`` (its place in ``images``),
        ``x`` and ``y`` from that pointing, ``frequency``, and the uncorrected ``flux`` with its
        ``sigma``. ``meta["confused"]`` counts the extended or confused sources that were left out.
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointings,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    return tabulate_overlaps(as_list(images), options)
