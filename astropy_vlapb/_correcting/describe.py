"""What is known of an image, and what `correct` would refuse or doubt in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import astropy.units as u
import numpy as np

from .._beams.bands import WeightedBand
from .._beams.pattern import DEFAULT_CUTOFF
from .._docstrings import with_option_descriptions
from .._errors import OVERRIDDEN, PrimaryBeamError, captured_warnings, deferred_warnings, warn
from .._io.header import DATE_KEYS, ImageHeader
from .._io.inputs import header_of, pixels_if_cheap
from .._observation.evidence import read_state
from .._observation.instrument import automatic_beam, telescope_name, warn_of_guessed_telescope
from .._observation.pointing import Pointing, read_pointing
from .._observation.spectral import Spectrum
from .._quantities import HZ_PER_GHZ
from .beam_choice import choose_pattern, imagers_beam, is_auto
from .beam_operations import Correct
from .checks import (
    check_brightness,
    check_single_plane_suffices,
    check_uncorrected,
)
from .noise_rise import NoiseRise, measure_noise_rise, warn_of_hidden_correction
from .operation import warn_of_uneven_axis
from .options import Options, either
from .record import AppliedBeam, recorded_correction
from .setup import (
    OF_AN_IMAGE,
    USED_AS_IT_IS,
    ObservingSetup,
    check_band_suits,
    find_imaged_data,
    settle_pointing,
    settle_spectrum,
    simulated_beam,
)

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ImageHeaderOrPath, PositionLike, TrackLike, Weights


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
    cutoff : float or None
        The cutoff that was used, or that would be.
    band : str or None
        In words, the band that was given or used to average the beam.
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
    cutoff: float | None = None
    band: str | None = None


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
        cutoff=setup.applied.cutoff,
        band=str(setup.applied.band) if setup.applied.band else None,
    )


# --- `describe`, which reports what is known of an image.

Fact = TypeVar("Fact")


def _if_known(read: Callable[[ImageHeader], Fact], header: ImageHeader) -> Fact | None:
    """Return a fact of a header, or None where an operation would refuse for lack of it."""
    try:
        return read(header)
    except PrimaryBeamError:
        return None


@with_option_descriptions
def describe(
    data: ImageHeaderOrPath | None = None,
    *,
    image: ImageHeaderOrPath | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> Observation:
    """Report what is known of an image, and what `correct` would use with the same options.

    No pixels are read, and nothing is refused for what the image is or lacks.

    Parameters
    ----------
    data : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path
        The image. A path is that of a FITS file or a CASA image folder.
    $image
    $beam
    $pointing
    $frequency
    $cutoff
    force : bool, optional
        Report the pointing in the header even for a mosaic.
    $bandwidth
    $spectral_index
    vis : path or MeasurementSet, or a list of them, optional
        The measurement set that was imaged, to take the pointing, telescope and date from. Its
        weights are not read.
    $frequencies
    $weights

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
    options = Options.among(locals())
    return observation_with(options, header_of(either(data=data, image=image)))


def _beam_name(
    options: Options,
    observed: ImageHeader,
    spectrum: Spectrum | None,
    simulated: AppliedBeam | None,
) -> tuple[str | None, str]:
    """Return the name of the beam that the options mean, and why."""
    if simulated and is_auto(options.beam):
        return simulated.pattern.name, "record"
    if own_beam := imagers_beam(options.beam, observed):
        return OF_AN_IMAGE + own_beam.name, USED_AS_IT_IS
    if not is_auto(options.beam):
        pattern, why = choose_pattern(options, observed, spectrum.ghz if spectrum else np.ones(1))
        if spectrum:
            pattern.warn_outside_bands(spectrum.ghz)
        return pattern.name, why
    warn_of_guessed_telescope(observed)
    return automatic_beam(observed, spectrum.ghz if spectrum else None)


@deferred_warnings()
def observation_with(options: Options, header: ImageHeader) -> Observation:
    """Return what is known of an image. What the user gives must be valid, but may be lacking."""
    warn(*header.doubts)
    state, evidence = read_state(header)
    band = options.band()

    def spectrum_of(header: ImageHeader) -> Spectrum:
        return settle_spectrum(header, options, band)[0]

    is_given = options.frequency is not None
    spectrum = spectrum_of(header) if is_given else _if_known(spectrum_of, header)
    if spectrum and isinstance(band, WeightedBand):
        check_band_suits(header, spectrum, band.band_ghz)
    imaged_data = find_imaged_data(header, options, spectrum)
    observed = imaged_data.observed if imaged_data else header
    simulated = _if_known(simulated_beam, header)
    pointing: Pointing | None
    if state == "mosaic" and options.pointing is None and not options.force:
        pointing = None  # its cards hold the centre of a tile
    elif options.pointing is not None or simulated or imaged_data:
        pointing = settle_pointing(header, options, simulated, imaged_data)
    else:
        pointing = _if_known(read_pointing, header)
    with captured_warnings():  # its cards tell all that is reported here
        applied = _if_known(recorded_correction, header)
    beam, why = _beam_name(options, observed, spectrum, simulated)

    if imaged_data:
        imaged_data.warn_of_telescope(picks_beam=why != "user")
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
        cutoff=options.cutoff_or(DEFAULT_CUTOFF),
        band=str(band) if band else None,
    )


# --- Everything that `correct` would refuse or doubt in an image, without correcting it.

_CHECKS = (
    check_uncorrected,
    check_brightness,
    check_single_plane_suffices,
)


class Verdict(NamedTuple):
    """The messages of each refusal and each doubt, and what the noise shows."""

    refusals: list[str]
    doubts: list[str]
    noise_rise: NoiseRise | None


def verdict_on(image: ImageHeaderOrPath, options: Options) -> Verdict:
    header = header_of(image)
    refusals = []
    noise_rise = None
    with captured_warnings() as doubts:
        operation = Correct(options)
        checks: list[Callable[[ImageHeader], None]] = [operation.check_one_pointing]
        checks += [partial(check, force=options.force) for check in _CHECKS]
        for check in checks:
            try:
                check(header)
            except PrimaryBeamError as error:
                refusals.append(str(error))

        # Going past those refusals shows any others.
        forced = replace(options, force=options.force or bool(refusals))
        if options.vis is not None and options.band() is None:
            # Its weights take long to sum, and change no verdict.
            forced = replace(forced, bandwidth=0 * u.Hz)
        try:
            setup = Correct(forced).plan_beam([header], np.dtype(np.float32)).setup
            with pixels_if_cheap(image) as pixels:
                noise_rise = measure_noise_rise(pixels, setup)
                warn_of_hidden_correction(pixels, setup, force=options.force)
        except PrimaryBeamError as error:
            refusals.append(str(error))
        warn_of_uneven_axis(header)
    if not options.force:
        doubts = [doubt for doubt in doubts if not doubt.startswith(OVERRIDDEN)]
    return Verdict(list(dict.fromkeys(refusals)), doubts, noise_rise)
