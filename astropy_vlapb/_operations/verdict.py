"""Everything that `correct` would refuse or doubt in an image, without correcting it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._errors import OVERRIDDEN, PrimaryBeamError
from .._images.inputs import header_of, pixels_if_cheap
from .._planning import refusals
from .._planning.noise_rise import NoiseRise, hidden_correction_notes, measure_noise_rise
from .._planning.options import BeamOptions
from .image_operations import Correct, uneven_axis_notes

if TYPE_CHECKING:
    from .._types import ImageHeaderOrPath, VisLike

_CHECKS = (
    refusals.check_one_pointing,
    refusals.check_uncorrected,
    refusals.check_brightness,
    refusals.check_single_plane_suffices,
)


@dataclass
class Verdict:
    """The messages of each refusal and each doubt, and what the noise shows."""

    refusals: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    noise_rise: NoiseRise | None = None


def verdict_on(image: ImageHeaderOrPath, vis: VisLike | None) -> Verdict:
    header = header_of(image)
    verdict = Verdict()
    for check in _CHECKS:
        try:
            verdict.doubts += check(header, force=False)
        except PrimaryBeamError as error:
            verdict.refusals.append(str(error))

    # Going past those refusals shows any others.
    options = BeamOptions(vis=vis, force=bool(verdict.refusals))
    if vis is not None:  # whose weights take long to sum, and change no verdict
        options = replace(options, bandwidth=0 * u.Hz)
    try:
        setup = Correct().plan(header, options, np.dtype(np.float32)).setup
        verdict.doubts += [note for note in setup.notes if not note.startswith(OVERRIDDEN)]
        with pixels_if_cheap(image) as pixels:
            verdict.noise_rise = measure_noise_rise(pixels, setup)
            verdict.doubts += hidden_correction_notes(pixels, setup, force=False)
    except PrimaryBeamError as error:
        verdict.refusals.append(str(error))
    verdict.doubts = list(dict.fromkeys(verdict.doubts + uneven_axis_notes(header)))
    verdict.refusals = list(dict.fromkeys(verdict.refusals))
    return verdict
