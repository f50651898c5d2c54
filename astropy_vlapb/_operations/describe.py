"""`describe`, which reports what is known of an image."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import astropy.units as u

from .._errors import PrimaryBeamError, warn
from .._images.header import DATE_KEYS, ImageHeader
from .._images.inputs import header_of
from .._observation.frequencies import read_spectrum
from .._observation.pointing import Pointing, read_pointing
from .._observation.spectral import Spectrum
from .._observation.state import read_state
from .._observation.summary import Observation
from .._observation.telescope import automatic_beam, telescope_name, telescope_notes
from .._planning.applied_beam import AppliedBeam, recorded_correction
from .._planning.options import BeamOptions
from .._planning.settling import find_imaged_data, settle_setup
from .._planning.simulation import simulated_beam
from .._quantities import HZ_PER_GHZ

if TYPE_CHECKING:
    from .._types import ImageHeaderOrPath, VisLike

Fact = TypeVar("Fact")


def _if_known(read: Callable[[ImageHeader], Fact], header: ImageHeader) -> Fact | None:
    """Return a fact of a header, or None where an operation would refuse for lack of it."""
    try:
        return read(header)
    except PrimaryBeamError:
        return None


def _applied_beam(header: ImageHeader) -> AppliedBeam | None:
    applied, _ = recorded_correction(header)
    return applied


def _spectrum(header: ImageHeader) -> Spectrum:
    """Return the frequencies, which for a simulation may be those that it was given."""
    simulated = simulated_beam(header)
    if simulated and simulated.given_ghz is not None:
        return settle_setup(header, BeamOptions()).spectrum
    return read_spectrum(header)


def describe(data: ImageHeaderOrPath, *, vis: VisLike | None = None) -> Observation:
    """Report what an image's header says, and which beam ``"auto"`` picks. No pixels are read.

    Parameters
    ----------
    data : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        The image. A path is that of a FITS file or a CASA image folder.
    vis : path or MeasurementSet, or a list of them, optional
        The measurement set that was imaged, to take the pointing, telescope and date from. Its
        weights are not read.

    Returns
    -------
    Observation
        The facts. Doubts about them are issued as `PrimaryBeamWarning`.

    Examples
    --------
    >>> from importlib.resources import files
    >>> import astropy_vlapb as pb
    >>> observation = pb.describe(files("astropy_vlapb") / "data" / "ngc5921.fits")
    >>> observation.telescope, observation.beam, observation.state
    ('VLA', 'napier-rots', 'unknown')
    """
    header = header_of(data)
    state, evidence = read_state(header)
    spectrum = _if_known(_spectrum, header)
    imaged_data = find_imaged_data(header, BeamOptions(vis=vis), spectrum)
    observed = imaged_data.observed if imaged_data else header
    simulated = _if_known(simulated_beam, header)
    pointing: Pointing | None
    if state == "mosaic":  # whose cards hold the centre of a tile
        pointing = None
    elif simulated:
        pointing = Pointing(simulated.pointing, "record")
    elif imaged_data:
        pointing = imaged_data.pointing()
    else:
        pointing = _if_known(read_pointing, header)
    applied = _if_known(_applied_beam, header)
    beam: str | None
    if simulated:
        beam = simulated.pattern.name
        why = "record"
        notes = []
    else:
        beam, why = automatic_beam(observed, spectrum.ghz if spectrum else None)
        notes = telescope_notes(observed)

    if imaged_data:
        notes += imaged_data.chosen_run.beam_notes
    for fact in (header, imaged_data, pointing, spectrum):
        if fact:
            notes += fact.notes
    warn(*notes)
    return Observation(
        telescope=telescope_name(observed),
        date=observed.text(*DATE_KEYS) or None,
        telescope_source=imaged_data.name if imaged_data else "header",
        beam=beam,
        beam_source=why,
        pointing=pointing.position.sky_coord() if pointing else None,
        pointing_source=pointing.source if pointing else None,
        frequencies=spectrum.ghz * HZ_PER_GHZ * u.Hz if spectrum else None,
        frequency_source=spectrum.source if spectrum else None,
        state=state,
        state_source=evidence,
        applied_beam=applied.pattern.name if applied else None,
        applied_pointing=applied.pointing.sky_coord() if applied else None,
        applied_cutoff=applied.cutoff if applied else None,
    )
