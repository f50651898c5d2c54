"""Bringing the pointings to one restoring beam, and to the mosaic's unit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import PrimaryBeamError, listing
from .._observation.brightness import brightness_unit
from .._observation.grid import Grid
from .._planning.refusals import FORCE
from .._types import Array
from .grid import Placement, sky_steps
from .inputs import Accepted
from .restoring_beams import (
    SAME,
    SIGMA2_PER_FWHM2,
    common_beam,
    ellipse,
    excess,
    given_beam,
    in_words,
)

_MIN_PIXELS = 2.95  # across a beam
_SMALL_TURN = np.cos(np.radians(2))


@dataclass
class Resolution:
    """The mosaic's restoring beams, by polarisation and channel, and how they came about."""

    beams: Array | None = None
    origin: str = "none is given"
    notes: list[str] = field(default_factory=list)

    @property
    def is_uniform(self) -> bool:
        return self.beams is None or bool(np.all(self.beams == self.beams[0, 0]))

    def __str__(self) -> str:
        if self.beams is None:
            return self.origin
        middle = in_words(self.beams[0, self.beams.shape[1] // 2])
        return f"{middle}{'' if self.is_uniform else ' in the middle channel'} ({self.origin})"


def _turn(placement: Placement) -> Array:
    """Neighbouring tangent planes turn a little, which is no reason to smooth equal beams."""
    rotation = placement.rotation()
    return np.eye(2) if np.diag(rotation).min() > _SMALL_TURN else rotation


def _target(beams: Array, given: Any) -> Array:
    """Return the beam for each plane, from those by pointing, polarisation and channel."""
    if given is None:
        common = np.array(
            [common_beam(each) for each in np.moveaxis(beams, 0, 2).reshape(-1, len(beams), 2, 2)]
        )
        # A plane that has no beam in any pointing is blank, but a file needs some beam for it.
        is_blank = np.isnan(common[:, 0, 0])
        common[is_blank] = common[~is_blank][0]
        return common.reshape(beams.shape[1:])
    target, usable = given_beam(given), beams[np.isfinite(beams[..., 0, 0])]
    if excess(usable, target).max() > 1 + SAME:
        enough = in_words(common_beam(usable) * (1 + SAME))
        raise PrimaryBeamError(
            f"The restoring beam {in_words(target)} is too small: a pointing cannot be "
            f'sharpened. Use --restoring-beam "{enough}" (restoring_beam=) or more, or '
            "leave it out."
        )
    return np.broadcast_to(target, beams.shape[1:])


def _sampling_notes(pointings: Sequence[Accepted], grid: Grid, target: Array) -> list[str]:
    finest = [(each.header.label, each.restoring_beams, each.setup.grid) for each in pointings]
    counts = {
        label: 60 * np.nanmin(ellipse(beams)[..., 1]) / cells.pixel_arcmin
        for label, beams, cells in (*finest, ("the mosaic's grid", target, grid))
        if beams is not None
    }
    coarse = [label for label, count in counts.items() if count < _MIN_PIXELS]
    advice = "Below 3, resampling can lower a peak by a percent or more. Use smaller cells."
    return [
        f"There are only {min(counts.values()):.2g} pixels across the restoring beam of "
        f"{listing(coarse)}. {advice}"
    ] * bool(coarse)


def match_resolution(
    pointings: Sequence[Accepted], placements: Sequence[Placement], given: Any, force: bool
) -> Resolution:
    """Set each pointing's smoothing and scale."""
    grid, unit = placements[0].target.grid, str(brightness_unit(pointings[0].header)).lower()
    is_per_beam = "beam" in unit or not unit  # CASA's residuals are, and have no unit
    for each in pointings if "pix" in unit else ():
        each.image.scale *= abs(
            np.linalg.det(sky_steps(grid)) / np.linalg.det(sky_steps(each.setup.grid))
        )
    own = [each.restoring_beams for each in pointings if each.restoring_beams is not None]
    if lacking := [each.header.label for each in pointings if each.restoring_beams is None]:
        problem = f"There is no restoring beam in {listing(lacking)}, so none can be matched."
        if given is not None or (own and not force):
            way = (
                "leave out the restoring beam"
                if given is not None
                else f"use {FORCE} to join them as they are"
            )
            raise PrimaryBeamError(f"{problem} Set BMAJ, BMIN and BPA, or {way}.")
        doubt = f"{problem} If they differ, the fluxes are wrong. Set BMAJ, BMIN and BPA."
        return Resolution(notes=[doubt] * ("beam" in unit and len(pointings) > 1 and not force))

    turns = [_turn(placement) for placement in placements]
    beams = np.array([turn @ each @ turn.T for turn, each in zip(turns, own, strict=True)])
    target, smoothed, growth = _target(beams, given), [], 1.0
    for each, turn, beam in zip(pointings, turns, beams, strict=True):
        has_beam = np.isfinite(beam[..., :1, :1])
        beam = np.where(has_beam, beam, target)
        differs = excess(target, beam) > 1 + SAME
        to_pixels = np.linalg.inv(sky_steps(each.setup.grid)) @ turn.T
        each.image.kernels = (
            to_pixels @ (target - beam) @ to_pixels.T * SIGMA2_PER_FWHM2 * differs[..., None, None]
        )
        each.image.noise_gain = (np.linalg.det(beam) / np.linalg.det(2 * target - beam)) ** 0.25
        areas = np.where(differs, np.sqrt(np.linalg.det(target) / np.linalg.det(beam)), 1)
        each.image.scale *= np.where(has_beam[..., 0, 0], areas if is_per_beam else 1, np.nan)
        smoothed += [each.header.label] * bool(differs.any())
        growth = max(growth, areas.max())
    origin = (
        "user"
        if given is not None
        else "the smallest common one"
        if smoothed
        else "that of all pointings"
    )
    found = Resolution(
        target,
        origin + f"; {len(smoothed)} smoothed to it" * bool(smoothed),
        _sampling_notes(pointings, grid, target),
    )
    if given is None and growth > 1.02:
        found.notes.append(
            f"The restoring beams differ, by up to {growth - 1:.0%} in area, so these are "
            f"smoothed: {listing(smoothed)}. The mosaic's is {found}. To choose another, use "
            "--restoring-beam (restoring_beam=)."
        )
    return found
