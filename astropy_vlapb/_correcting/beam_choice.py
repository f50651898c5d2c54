"""From the ``beam`` and ``track`` arguments to a pattern."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._beams import jansky
from .._beams.harmonics import HANDS, HarmonicLaw
from .._beams.jansky import Jansky2DLaw
from .._beams.laws import AiryLaw, Perley2016Law, published_laws
from .._beams.pattern import BeamPattern
from .._beams.tables import receiver_band
from .._errors import PrimaryBeamError, refuse, warn
from .._files import is_path
from .._io.header import ImageHeader
from .._observation.frames import Position
from .._observation.imaged_data import ImagedData
from .._observation.instrument import (
    automatic_beam,
    stokes_axes,
    stokes_planes,
    telescope_family,
    telescope_name,
    warn_of_guessed_telescope,
)
from .._observation.sky import SkyAxes
from .._observation.tracks import given_track
from .._types import Array
from .beam_images import ImageOfBeam, is_beam_image
from .options import Options

if TYPE_CHECKING:
    from .._beams.base import BeamLike

GIVE_TRACK = (
    "Give the measurement set with --vis (vis=), or --track (track=) as angles, like 30deg, or as "
    "a start in UTC and a duration, like 2024-05-10T03:20+4h."
)
_WORDS = ("auto", "casa", jansky.NAME)


def _name_of(beam: object) -> str | None:
    return beam.lower() if isinstance(beam, str) else None


def is_auto(beam: object) -> bool:
    return _name_of(beam) == "auto"


def beam_image_in(beam: object) -> ImageOfBeam | None:
    """Return the image that a ``beam`` argument is, if it is one. A name is never a file."""
    is_name = _name_of(beam) in (*_WORDS, *published_laws())
    return ImageOfBeam(beam) if not is_name and is_beam_image(beam) else None


def explicit_pattern(beam: BeamLike, ghz: Array) -> tuple[BeamPattern, str]:
    """Return the pattern of anything that needs no header, and what was made of it."""
    name = _name_of(beam)
    if name in published_laws():
        return BeamPattern(name, published_laws()[name]), "user"
    if name == jansky.NAME:
        return BeamPattern(name, Jansky2DLaw()), "user"
    if image := beam_image_in(beam):
        return _pattern_of_image(image, ghz)
    from .._beams.saving import as_model

    file_name = Path(beam).name if is_path(beam) else None
    return as_model(beam)._pattern(label=file_name), "user"


def _pattern_of_image(image: ImageOfBeam, ghz: Array) -> tuple[BeamPattern, str]:
    law = image.as_pattern(float(np.median(ghz)))
    if image.spectrum is None:
        warn(
            f"{image.header.label} has no frequency, so it is taken to hold at "
            f"{law.pattern_ghz:.6g} GHz. To state its own, use CustomBeam with pattern_frequency=."
        )
    why = (
        f"user; not on the image's own sky, so taken as a pattern of the antenna at "
        f"{law.pattern_ghz:.6g} GHz, followed to {law.misfit:g}"
    )
    return BeamPattern(f"custom: {image.name}", law), why


def imagers_beam(beam: object, header: ImageHeader) -> ImageOfBeam | None:
    """Return the image that a ``beam`` argument is, if that lies on an image's own sky."""
    image = beam_image_in(beam)
    return image if image and image.is_on_sky_of(header) else None


def _casas_pattern(header: ImageHeader, ghz: Array) -> tuple[BeamPattern, str]:
    if telescope_family(header) == "EVLA":
        return BeamPattern("casa", Perley2016Law("nearest")), "user; Perley 2016, nearest row"
    law = AiryLaw(picked_ghz=float(ghz[0]))  # a cube's first channel picks for all of them
    return BeamPattern("casa", law), "user; the Airy pattern"


def _check_is_jansky_vla(header: ImageHeader, *, force: bool) -> None:
    name, why = automatic_beam(header, None)
    if telescope_name(header) and name not in (None, "perley2016"):
        error = header.error(
            f"is from the old VLA ({why.removeprefix('auto: ')}), which had other feeds, and "
            f"whose squint does not follow {jansky.NAME}. Use --beam perley2000 (beam=), or if it "
            "is from 2011 or later, --force (force=True)."
        )
        refuse(error, force=force)


def _warn_of_neighbours_beam(image: ImageOfBeam, header: ImageHeader) -> None:
    own_middle, own_radius = image.axes.extent()
    middle, radius = SkyAxes.find(header).extent()
    if own_middle.arcmin_to(middle) < max(own_radius, radius):
        warn(
            f"{image.header.label} overlaps {header.label}, but is of another pointing. It is "
            "taken as a pattern of the antenna, and moved to the image's pointing. If that is not "
            "meant, give the beam that was made with the image."
        )


def choose_pattern(options: Options, header: ImageHeader, ghz: Array) -> tuple[BeamPattern, str]:
    """Return the pattern that the ``beam`` argument means for an image, and why."""
    beam = options.beam
    if image := beam_image_in(beam):
        _warn_of_neighbours_beam(image, header)
        if options.track is not None:
            image.warn_of_turning()
        return _pattern_of_image(image, ghz)
    if _name_of(beam) not in ("auto", "casa"):
        pattern, why = explicit_pattern(beam, ghz)
        if isinstance(pattern.law, Jansky2DLaw):
            _check_is_jansky_vla(header, force=options.force)
        return pattern, why
    warn_of_guessed_telescope(header)
    if not is_auto(beam):
        return _casas_pattern(header, ghz)

    name, why = automatic_beam(header, ghz)
    if name is None:
        raise header.error(
            f"is from another telescope ({why}). To apply a VLA beam all the same, name one "
            "with --beam (beam=)."
        )
    return BeamPattern(name, published_laws()[name]), why


# --- What a beam that is not round must know besides.


def in_receiver_band(pattern: BeamPattern, ghz: Array) -> BeamPattern:
    """Return a pattern that knows which of two overlapping receivers some channels are from."""
    if not isinstance(pattern.law, Jansky2DLaw) or pattern.law.receiver:
        return pattern
    receiver = str(receiver_band(np.median(ghz)))
    return replace(pattern, law=replace(pattern.law, receiver=receiver or None))


def in_stokes_of(pattern: BeamPattern, header: ImageHeader) -> BeamPattern:
    """Return the pattern of an image's one hand. Refuse a model that is of other planes."""
    law = pattern.law
    if not (isinstance(law, HarmonicLaw) and law.has_squint):
        return pattern
    names = stokes_planes(header)
    if law.stokes == "I":
        is_one_hand = len(names) == 1 and names[0] in HANDS
        return replace(pattern, law=replace(law, stokes=names[0])) if is_one_hand else pattern
    if names != [law.stokes] and (stokes_axes(header) or names != ["I"]):
        raise header.error(
            f"holds {' and '.join(names)}, but the beam is that of {law.stokes}. Give the beam of "
            "Stokes I: each plane then gets its own."
        )
    return pattern


def with_track(
    pattern: BeamPattern,
    options: Options,
    pointing: Position | None,
    ghz: Array,
    find_data: Callable[[Any], ImagedData],
) -> tuple[BeamPattern, str | None]:
    """Return a pattern as it turned during the observation, and where its track came from.

    ``find_data`` gives the image's part of some measurement sets.
    """
    law = pattern.law
    if not isinstance(law, HarmonicLaw):
        if options.track is not None:
            warn(
                f"The track is not used, since the beam {pattern.name} does not turn. For one "
                f"that does, use --beam {jansky.NAME} (beam=)."
            )
        return pattern, None

    if sets := options.track_sets():
        track, source = find_data(sets).track(ghz, progress=options.progress)
    elif options.track is not None:
        track, words = given_track(options.track, pointing)
        source = f"user: {words}"
    elif law.track:
        return pattern, "the beam's own"
    elif not law.needs_track:
        return pattern, "none, so the pattern is not turned"
    elif options.vis is not None:
        track, source = find_data(options.vis).track(ghz, progress=options.progress)
    else:
        return pattern, _without_track(options.beam)
    return replace(pattern, law=law.with_track(track)), source


def _without_track(beam: Any) -> str:
    problem = "This beam turns with the parallactic angle, so it needs the observation's track."
    if _name_of(beam) in _WORDS:
        raise PrimaryBeamError(f"{problem} {GIVE_TRACK}")
    warn(f"{problem} None is given, so an angle of 0 is used. {GIVE_TRACK}")
    return "none, so an angle of 0 is assumed"
