"""What is known of an image, and what `correct` would refuse or doubt in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import astropy.units as u
import numpy as np

from .._errors import OVERRIDDEN, PrimaryBeamError, captured_warnings, deferred_warnings, warn
from .._io.header import DATE_KEYS, ImageHeader
from .._io.inputs import header_of, pixels_if_cheap
from .._observation.evidence import read_state
from .._observation.instrument import automatic_beam, telescope_name, warn_of_guessed_telescope
from .._observation.pointing import Pointing, read_pointing
from .._observation.spectral import Spectrum, read_spectrum
from .._quantities import HZ_PER_GHZ
from .beam_operations import Correct
from .checks import (
    check_brightness,
    check_one_pointing,
    check_single_plane_suffices,
    check_uncorrected,
)
from .noise_rise import NoiseRise, measure_noise_rise, warn_of_hidden_correction
from .operation import warn_of_uneven_axis
from .options import Options
from .record import recorded_correction
from .setup import ObservingSetup, find_imaged_data, settle_setup, simulated_beam

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath


@dataclass(frozen=True, kw_only=True, eq=False)
class Observation:
    """What is known of an image, and where each fact came from. Unknown facts are `None`.

    Attributes
    ----------
    telescope : str or None
        As its source spells it.
    beam : str or None
        The name of the beam that was used, or that ``"auto"`` would use.
    beam_source : str
        Why that beam.
    pointing : SkyCoord or None
        In ICRS. `describe` gives none for a mosaic.
    pointing_source : str or None
        ``"user"``, ``"OBSRA/OBSDEC"``, ``"PCRA/PCDEC"``, ``"CRVAL"``, ``"record"``, or the
        field of a measurement set.
    frequencies : Quantity or None
        One for each channel, in Hz.
    frequency_source : str or None
        The axis that gave them, or another source such as ``"user"`` or ``"record"``.
    state : str
        ``"corrected"``, ``"mosaic"`` or ``"unknown"``: no header proves an image uncorrected.
    state_source : str or None
        The evidence for the state.
    date : str or None
        Of the observation, as it is written.
    telescope_source : str
        Where the telescope and the date came from: ``"header"``, or a measurement set's name.
    applied_beam : str or None
        For an image that this package corrected, the beam that it was divided by.
    applied_pointing : SkyCoord or None
        Likewise the pointing.
    applied_cutoff : float or None
        Likewise the cutoff.
    """

    telescope: str | None
    beam: str | None
    beam_source: str
    pointing: SkyCoord | None
    pointing_source: str | None
    frequencies: u.Quantity | None
    frequency_source: str | None
    state: str
    state_source: str | None
    date: str | None = None
    telescope_source: str = "header"
    applied_beam: str | None = None
    applied_pointing: SkyCoord | None = None
    applied_cutoff: float | None = None


def observation_of(setup: ObservingSetup) -> Observation:
    """Return the facts that were used for an image, in their public form."""
    state, evidence = read_state(setup.header)
    return Observation(
        telescope=telescope_name(setup.observed),
        beam=setup.applied.pattern.name,
        beam_source=setup.beam_source,
        pointing=setup.pointing.position.sky_coord(),
        pointing_source=setup.pointing.source,
        frequencies=setup.ghz * HZ_PER_GHZ * u.Hz,
        frequency_source=setup.spectrum.source,
        state=state,
        state_source=evidence,
        date=setup.observed.text(*DATE_KEYS) or None,
        telescope_source=setup.imaged_data.name if setup.imaged_data else "header",
    )


# --- `describe`, which reports what is known of an image.

Fact = TypeVar("Fact")


def _if_known(read: Callable[[ImageHeader], Fact], header: ImageHeader) -> Fact | None:
    """Return a fact of a header, or None where an operation would refuse for lack of it."""
    try:
        return read(header)
    except PrimaryBeamError:
        return None


def _spectrum(header: ImageHeader) -> Spectrum:
    """Return the frequencies, which for a simulation may be those that it was given."""
    simulated = simulated_beam(header)
    if simulated and simulated.given_ghz is not None:
        with captured_warnings():
            return settle_setup(header, Options()).spectrum
    return read_spectrum(header)


@deferred_warnings()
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
    warn(*header.doubts)
    state, evidence = read_state(header)
    spectrum = _if_known(_spectrum, header)
    imaged_data = find_imaged_data(header, Options(vis=vis), spectrum)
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
    with captured_warnings():  # its cards tell all that is reported here
        applied = _if_known(recorded_correction, header)
    beam: str | None
    if simulated:
        beam = simulated.pattern.name
        why = "record"
    else:
        beam, why = automatic_beam(observed, spectrum.ghz if spectrum else None)
        warn_of_guessed_telescope(observed)

    if imaged_data:
        imaged_data.warn_of_telescope(picks_beam=True)
    if spectrum:
        warn(*spectrum.doubts)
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


# --- Everything that `correct` would refuse or doubt in an image, without correcting it.

_CHECKS = (
    check_one_pointing,
    check_uncorrected,
    check_brightness,
    check_single_plane_suffices,
)


class Verdict(NamedTuple):
    """The messages of each refusal and each doubt, and what the noise shows."""

    refusals: list[str]
    doubts: list[str]
    noise_rise: NoiseRise | None


def verdict_on(image: ImageHeaderOrPath, vis: VisLike | None) -> Verdict:
    header = header_of(image)
    refusals = []
    noise_rise = None
    with captured_warnings() as doubts:
        for check in _CHECKS:
            try:
                check(header, force=False)
            except PrimaryBeamError as error:
                refusals.append(str(error))

        # Going past those refusals shows any others.
        options = Options(vis=vis, force=bool(refusals))
        if vis is not None:  # whose weights take long to sum, and change no verdict
            options = replace(options, bandwidth=0 * u.Hz)
        try:
            setup = Correct(options).plan_beam([header], np.dtype(np.float32)).setup
            with pixels_if_cheap(image) as pixels:
                noise_rise = measure_noise_rise(pixels, setup)
                warn_of_hidden_correction(pixels, setup, force=False)
        except PrimaryBeamError as error:
            refusals.append(str(error))
        warn_of_uneven_axis(header)
    doubts = [doubt for doubt in doubts if not doubt.startswith(OVERRIDDEN)]
    return Verdict(list(dict.fromkeys(refusals)), doubts, noise_rise)
