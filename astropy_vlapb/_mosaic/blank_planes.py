"""Keeping the restoring beams of blank or spoilt planes from setting the mosaic's resolution."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._types import Array
from .inputs import AcceptedImage
from .noise import NoiseTask, survey_planes
from .pointing_image import NO_CHANNEL, Planes
from .restoring_beams import ellipse, is_known, primary_beam_degrees

_ODD_AREA = 1.3  # times the cube's usual one, allowing for the frequency
_ODD_WIDTH = 3  # times the usual one


def _has_plane(pointing: AcceptedImage) -> Array:
    image = pointing.image
    has_channel = image.own_numbers(slice(0, image.n_channels)) != NO_CHANNEL
    return np.broadcast_to(has_channel, image.shape)


def with_data(pointing: AcceptedImage, survey: Array) -> Array:
    """Return which planes of a surveyed image hold data. A model's zeros are data."""
    return _has_plane(pointing) if pointing.image.is_model else np.isfinite(survey["sigma"])


def lazily_with_data(pointing: AcceptedImage, ghz: Array) -> Array:
    """Return the same for a lazy cube. Only the planes whose beams stand out are read."""
    has_data = _has_plane(pointing).copy()
    beams = pointing.restoring_beams
    if beams is None or pointing.image.is_model:
        return has_data
    with np.errstate(invalid="ignore"):
        areas = np.sqrt(np.linalg.det(beams))
    usual_area = np.nanmedian(areas * ghz**2) / ghz**2
    is_odd = (areas > _ODD_AREA * usual_area) & (areas > _ODD_AREA * np.nanmedian(areas))
    for stokes, channel in np.argwhere(is_odd).tolist():
        survey = survey_planes(NoiseTask(0, pointing.image, Planes.single(channel, stokes)))
        has_data[stokes, channel] = np.isfinite(survey["sigma"]).item()
    return has_data


def planes_in_use(pointing: AcceptedImage) -> Array:
    """Return the planes that `drop_idle_beams` has not left out."""
    beams = pointing.restoring_beams
    return _has_plane(pointing) if beams is None else is_known(beams)


def _in_channels(planes: Array) -> str:
    return f" in channel {listing(np.flatnonzero(planes.any(axis=0)))}" if planes.size > 1 else ""


def _without_idle_beams(
    pointing: AcceptedImage, has_data: Array, ghz: Array, usual_degrees: float, *, is_lazy: bool
) -> tuple[AcceptedImage, list[str]]:
    label = pointing.header.label
    beams = pointing.restoring_beams
    if not has_data.any():
        blank = replace(pointing, restoring_beams=np.full((*has_data.shape, 2, 2), np.nan))
        return blank, [f"{label} has only blanks and zeros, and is left out."]
    if beams is None:
        return pointing, []

    major = ellipse(beams)[..., 0]
    widest = np.maximum(primary_beam_degrees(pointing.setup, ghz), _ODD_WIDTH * usual_degrees)
    is_usable = has_data & (major <= widest)
    is_lost = has_data & ~is_usable
    if is_lazy:  # where a plane without a beam is most likely blank
        is_lost &= is_known(beams)
    notes = []
    if is_lost.any():
        notes.append(
            f"{label} has data{_in_channels(is_lost)}, but its restoring beam there is missing or "
            "wider than the primary beam. That is left out. Mend the beam, or blank the plane."
        )
    kept = np.where(is_usable[..., None, None], beams, np.nan)
    return replace(pointing, restoring_beams=kept), notes


def drop_idle_beams(
    pointings: Sequence[AcceptedImage], has_data: Array, ghz: Array, *, is_lazy: bool
) -> tuple[list[AcceptedImage], list[tuple[str, str]]]:
    """Return the pointings with no beam for a plane that is not to count, and labelled notes."""
    if not has_data.any():
        raise PrimaryBeamError(
            f"There are only blanks and zeros in {listing(each.header.label for each in pointings)}"
            ". Give images that hold data."
        )
    majors = [np.empty(0)]
    for pointing, own_has_data in zip(pointings, has_data, strict=True):
        if pointing.restoring_beams is not None:
            beams = pointing.restoring_beams
            majors.append(ellipse(beams[own_has_data & is_known(beams)])[..., 0])
    all_majors = np.concatenate(majors)
    usual_degrees = float(np.median(all_majors)) if all_majors.size else np.inf

    kept = []
    notes = []
    for pointing, own_has_data in zip(pointings, has_data, strict=True):
        own, own_notes = _without_idle_beams(
            pointing, own_has_data, ghz, usual_degrees, is_lazy=is_lazy
        )
        kept.append(own)
        notes += [(pointing.header.label, note) for note in own_notes]
    return kept, notes
