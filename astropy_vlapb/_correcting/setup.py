"""Settling an image's beam, pointing, frequencies and band."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._beams.bands import Band, EvenBand, WeightedBand, checked_index
from .._beams.harmonics import HarmonicLaw
from .._beams.pattern import DEFAULT_CUTOFF, MAIN_LOBE_END_R, BeamPattern
from .._errors import PrimaryBeamError, deferred_warnings, refuse, warn
from .._io.header import ImageHeader
from .._observation.evidence import correction_clue, mosaic_clue
from .._observation.frames import Position
from .._observation.grid import Grid, OffsetMap, east_and_north
from .._observation.history import (
    SKY_MODEL,
    SKY_MODEL_CHANNELS,
    SKY_MODEL_WAS_A_MOSAIC,
    Record,
    history_of,
    serialise,
    serialise_all,
    terms_behind_plane,
)
from .._observation.imaged_data import ImagedData, match_to_sets
from .._observation.instrument import stokes_axes, stokes_planes
from .._observation.ms_selection import VisLike
from .._observation.pointing import Pointing, read_pointing
from .._observation.sky import SkyAxes
from .._observation.spectral import TABLE_ENTRY, Spectrum, read_spectrum, spectral_axis
from .._observation.wsclean import band_of_channel_files
from .._quantities import HZ_PER_GHZ, to_gigahertz
from .._types import Array, DType
from .beam_choice import (
    choose_pattern,
    imagers_beam,
    in_receiver_band,
    in_stokes_of,
    is_auto,
    with_track,
)
from .beam_images import ImageOfBeam, stated_pointing
from .imagers_beam import ImageLaw
from .options import Options
from .record import AppliedBeam, read_record

# An error in a place changes the power by at most about 3 times its ratio to a place at the beam's
# end. These ratios keep that near the precision of single and of double floats.
_SINGLE_PRECISION_TOLERANCE = 5e-8
_DOUBLE_PRECISION_TOLERANCE = 1e-10


@dataclass(kw_only=True)
class ObservingSetup:
    """The facts for one image, with where each came from. `settle_setup` builds one."""

    header: ImageHeader
    axes: SkyAxes
    grid: Grid
    channel_axis: int | None  # among the data's axes
    spectrum: Spectrum
    pointing: Pointing
    applied: AppliedBeam
    beam_source: str
    band_source: str
    recorded: AppliedBeam | None  # an earlier correction, which supplied the defaults
    imaged_data: ImagedData | None  # the image's part of the measurement set
    track_source: str | None = None  # of a beam that turns
    doubts: Sequence[str] = ()  # the warnings of its planning, for the record

    @property
    def ghz(self) -> Array:
        return self.spectrum.ghz

    @property
    def observed(self) -> ImageHeader:
        """The header, with any measurement set's telescope and date in place of its own."""
        return self.imaged_data.observed if self.imaged_data else self.header

    @property
    def all_ghz(self) -> Array:
        """The frequencies of the channels, or of all that went into them."""
        return self.applied.band.samples(self.ghz) if self.applied.band else self.ghz

    @property
    def imagers_beam(self) -> ImageOfBeam | None:
        law = self.applied.pattern.law
        return law.image if isinstance(law, ImageLaw) else None

    def exact_offset_map(self) -> OffsetMap:
        """Return the pixels' places in the beam, with no approximation."""
        axes = self.axes.frame.local_axes(self.pointing.position)
        return OffsetMap(self.grid, axes, self.applied.pattern)

    def offset_map(self, dtype: DType, highest_ghz: float) -> OffsetMap:
        """Return the pixels' places, good enough for the narrowest beam in a type's precision."""
        pattern = self.applied.pattern
        offsets = self.exact_offset_map()
        main_lobe_end = MAIN_LOBE_END_R * pattern.scale / highest_ghz
        reach = min(pattern.reach(np.array(highest_ghz)).item(), main_lobe_end)
        tolerance = (
            _SINGLE_PRECISION_TOLERANCE if dtype == np.float32 else _DOUBLE_PRECISION_TOLERANCE
        )
        offsets.approximate(tolerance * np.abs(pattern.around(reach)).max())
        return offsets

    def _sources(self, *, has_band: bool) -> str:
        sources = [
            f"beam: {self.beam_source}",
            f"pointing: {self.pointing.origin}",
            f"frequencies: {self.spectrum.source}",
        ]
        if has_band:
            sources.append(f"band: {self.band_source}")
        if self.track_source:
            sources.append(f"track: {self.track_source}")
        if data := self.imaged_data:
            sources.append(f"telescope and date: {data.telescope_and_date}, from {data.name}")
        return "; ".join(sources)

    def record(self, action: str, **more: ArrayLike) -> Record:
        """Return the record of an action, with every guess that went into it."""
        header = self.header
        entries = self.applied.entries() | serialise_all(more)
        entries["step"] = str(len(history_of(header).records) + 1)
        if header.channel_hz is not None:
            entries[TABLE_ENTRY] = serialise(header.channel_hz / HZ_PER_GHZ)
        has_band = self.applied.band is not None or "weights" in more
        entries["sources"] = self._sources(has_band=has_band)
        if self.doubts:  # without the path, which is the user's own business
            entries["warnings"] = " ".join(self.doubts).replace(header.label, "The input")
        return Record(action, entries)


# --- Where each fact comes from.
#
# Each comes from the user, else from our record, else from the measurement set, else from the
# header.

# How its weight is spread over a narrower plane moves the beam by under 0.2% at half power.
_NARROW_FRACTION = 0.003
# A reference frequency that is farther than this factor from the band betrays a wrong unit.
_MAX_FACTOR_FROM_BAND = 2
OF_AN_IMAGE = "image: "  # which starts the name of an imager's beam
USED_AS_IT_IS = "user; on the image's own sky, so used as it is"


def _channel_axis(axes: SkyAxes) -> int | None:
    """Return the FITS axis along which the frequency changes, if the data have one."""
    header = axes.header
    if axis := spectral_axis(header):
        return axis if axis <= len(header.shape) else None
    # Without a spectral axis, the user's frequencies label the one long axis that is left.
    known = {axes.longitude, axes.latitude, *stokes_axes(header)}
    all_axes = range(1, len(header.shape) + 1)
    unknown = [axis for axis in all_axes if axis not in known and header.length(axis) > 1]
    return unknown[0] if len(unknown) == 1 else None


def _given_frequencies(
    header: ImageHeader, options: Options, recorded: AppliedBeam | None, band: Band | None
) -> Array | None:
    """Return the frequencies that stand in for the header's, if any."""
    if options.frequency is not None:
        return to_gigahertz(options.frequency)
    if recorded and recorded.given_ghz is not None:
        return recorded.given_ghz
    if isinstance(band, WeightedBand) and spectral_axis(header) is None:
        return np.array(band.mean_ghz)
    return None


def _given_spectrum(header: ImageHeader, given: Array, source: str, n_channels: int) -> Spectrum:
    """Return given frequencies for the image's channels, with the header's width if it has one."""
    if given.size not in (1, n_channels) or given.squeeze().ndim > 1:
        raise header.error(
            f"has {n_channels} channel(s), but {given.size} frequencies come from the {source}. "
            "Give one, or one for each channel, with --frequency (frequency=)."
        )
    try:
        width_ghz = read_spectrum(header).width_ghz
    except ValueError:
        width_ghz = 0.0
    return Spectrum(np.broadcast_to(given.ravel(), n_channels), width_ghz, source)


def settle_spectrum(
    header: ImageHeader, options: Options, band: Band | None, correction: AppliedBeam | None = None
) -> tuple[Spectrum, Array | None]:
    """Return the channels' frequencies, and any that were given in place of the header's."""
    recorded = correction or simulated_beam(header)
    given_ghz = _given_frequencies(header, options, recorded, band)
    if given_ghz is None:
        return read_spectrum(header), None
    source = "record" if recorded and options.frequency is None else "user"
    channel_axis = _channel_axis(SkyAxes.find(header))
    n_channels = header.length(channel_axis) if channel_axis else 1
    if source == "record" and not correction:
        _check_channels_as_simulated(header, n_channels)
    return _given_spectrum(header, given_ghz, source, n_channels), given_ghz


def find_imaged_data(
    header: ImageHeader, options: Options, spectrum: Spectrum | None
) -> ImagedData | None:
    """Return the image's part of the measurement sets, if any are given."""
    sets = options.opener.open_all(options.vis)
    if not sets:
        return None
    pointing = None if options.pointing is None else Position.of(options.pointing)
    return match_to_sets(sets, header, spectrum, given_pointing=pointing, force=options.force)


def settle_pointing(
    header: ImageHeader,
    options: Options,
    recorded: AppliedBeam | None,
    imaged_data: ImagedData | None,
) -> Pointing:
    if options.pointing is not None:
        return Pointing(Position.of(options.pointing), "user")
    if recorded:
        return Pointing(recorded.pointing, "record")
    if imaged_data:
        return imaged_data.pointing()
    return read_pointing(header)


def is_one_wide_plane(spectrum: Spectrum) -> bool:
    is_wide = spectrum.width_ghz > _NARROW_FRACTION * spectrum.ghz[0]
    return len(spectrum.ghz) == 1 and is_wide and not spectrum.doubts


def _as_plane_holds_it(
    band: Band, header: ImageHeader, spectrum: Spectrum, recorded: AppliedBeam | None
) -> Band:
    """Return a band as a mean or as a tt0: as a record has it, or else as the header shows."""
    if recorded and recorded.band:
        return band.with_terms(recorded.band.tt0_of_terms)
    has_no_width = isinstance(band, EvenBand) and band.width_ghz == 0
    if len(spectrum.ghz) > 1 or has_no_width:
        return band
    return band.with_terms(terms_behind_plane(header))


def check_band_suits(header: ImageHeader, spectrum: Spectrum, band_ghz: Array) -> None:
    """Refuse frequencies that cannot be those within this image's one plane."""
    if np.ptp(spectrum.ghz) > 0:  # and not planes of one band, such as Faraday depths
        raise header.error(
            f"has {len(spectrum.ghz)} channels, but --frequencies (frequencies=) are those within "
            "one wide plane. To label a cube's channels, use --frequency (frequency=)."
        )
    reference = spectrum.ghz[0]
    low = band_ghz.min()
    high = band_ghz.max()
    if not low / _MAX_FACTOR_FROM_BAND < reference < high * _MAX_FACTOR_FROM_BAND:
        raise header.error(
            f"has its reference frequency at {reference:g} GHz, far from the frequencies "
            f"given ({low:g} to {high:g} GHz). Check their unit."
        )


def _check_is_recorded_beam(
    header: ImageHeader, given: ImageOfBeam | None, recorded: AppliedBeam | None, options: Options
) -> None:
    """Refuse to go on without the beam image of an earlier step, which its record cannot hold."""
    if not (recorded and isinstance(recorded.pattern.law, ImageLaw)):
        return
    if given and given.checksum == recorded.pattern.law.checksum:
        return
    name = recorded.pattern.name.removeprefix(OF_AN_IMAGE)
    if is_auto(options.beam):
        raise header.error(
            f"was made with the beam in {name}, which its header cannot hold. Give that beam again "
            "with --beam (beam=). For a mosaic, first undo the correction with vlapb attenuate."
        )
    error = header.error(
        f"was made with the beam in {name}, and this is another. Give the same one, or use "
        "--force (force=True)."
    )
    refuse(error, force=options.force)


def _settle_own_beam(
    beam: ImageOfBeam, axes: SkyAxes, options: Options, recorded: AppliedBeam | None
) -> tuple[BeamPattern, Pointing]:
    """Return the pattern of an imager's beam, and the place that its offsets are measured from."""
    if options.band() or options.pointing is not None:
        raise beam.header.error(
            "lies on the image's own sky, and so is used as it is. Leave out the pointing and the "
            "band; or to move it or average it, make it a CustomBeam."
        )
    stated = stated_pointing(axes.header)
    pointing = Pointing(stated or axes.reference(), "not needed")
    stokes, *_ = beam.stokes_for(stokes_planes(axes.header))
    law = ImageLaw(beam.checksum, beam, beam.axes.frame.local_axes(pointing.position), stokes)
    is_as_recorded = recorded is not None and recorded.pattern.law == law
    name = recorded.pattern.name if recorded and is_as_recorded else OF_AN_IMAGE + beam.name
    return BeamPattern(name, law), pointing


def settle_setup(
    header: ImageHeader,
    options: Options,
    *,
    correction: AppliedBeam | None = None,
    averaged: bool = True,
) -> ObservingSetup:
    """Return the facts for one image. ``correction`` is an earlier one to take them from.

    The beam of Taylor terms is not ``averaged``: they take their band in another way.
    """
    recorded = correction or simulated_beam(header)
    cutoff = options.cutoff_or(recorded.cutoff if recorded else DEFAULT_CUTOFF)
    band = options.band() if averaged else None
    axes = SkyAxes.find(header)
    grid = axes.grid()
    channel_axis = _channel_axis(axes)

    own_beam = imagers_beam(options.beam, header)
    _check_is_recorded_beam(header, own_beam, recorded, options)
    try:
        spectrum, given_ghz = settle_spectrum(header, options, band, correction)
    except PrimaryBeamError:
        n_channels = header.length(channel_axis) if channel_axis else 1
        stand_in = own_beam and options.frequency is None and own_beam.spectrum_for(n_channels)
        if not stand_in:
            raise
        spectrum, given_ghz = stand_in, None

    imaged_data = None if recorded else find_imaged_data(header, options, spectrum)
    observed = imaged_data.observed if imaged_data else header
    if own_beam:
        pattern, pointing = _settle_own_beam(own_beam, axes, options, recorded)
        beam_source = USED_AS_IT_IS
        averaged = False
    else:
        if recorded and is_auto(options.beam):
            pattern, beam_source = recorded.pattern, "record"
        else:
            pattern, beam_source = choose_pattern(options, observed, spectrum.ghz)
        pointing = settle_pointing(header, options, recorded, imaged_data)
    if imaged_data and isinstance(pattern.law, HarmonicLaw) and pattern.law.needs_track:
        imaged_data.expect_weights(with_track=options.track is None and not pattern.law.track)

    band_source = "user"
    needs_band = averaged and options.frequency is None and is_one_wide_plane(spectrum)
    if band is None and recorded and averaged:
        band = recorded.band
        band_source = "record"
        if band and options.spectral_index is not None:
            band = band.with_index(checked_index(options.spectral_index))
    elif band is None and needs_band:
        if imaged_data:
            band, band_source = imaged_data.band_weights(progress=options.progress)
        elif found := band_of_channel_files(header):
            band, band_source = found
        if band:
            band = band.with_index(checked_index(options.spectral_index))
    if isinstance(band, WeightedBand):
        check_band_suits(header, spectrum, band.band_ghz)
    if band:
        band = _as_plane_holds_it(band, header, spectrum, recorded)

    if not correction:  # or they were warned of when it was corrected
        warn(*spectrum.doubts)
    if imaged_data:
        imaged_data.warn_of_telescope(picks_beam=beam_source != "user")
    return ObservingSetup(
        header=header,
        axes=axes,
        grid=grid,
        channel_axis=len(header.shape) - channel_axis if channel_axis else None,
        spectrum=spectrum,
        pointing=pointing,
        applied=AppliedBeam(pattern, pointing.position, cutoff, given_ghz, band),
        beam_source=beam_source,
        band_source=band_source,
        recorded=correction,
        imaged_data=imaged_data,
    )


def settle_turning(setup: ObservingSetup, options: Options) -> None:
    """Give a beam that is not round its track, its receiver and the image's one hand."""
    header = setup.header
    pattern = setup.applied.pattern
    ghz = setup.applied.band.band_ghz if isinstance(setup.applied.band, WeightedBand) else setup.ghz
    recorded = setup.recorded or simulated_beam(header)
    law = pattern.law
    if recorded and isinstance(law, HarmonicLaw) and not law.track:
        earlier = recorded.pattern.law
        if isinstance(earlier, type(law)) and earlier.needs_track == law.needs_track:
            law = replace(law, track=earlier.track, track_ghz=earlier.track_ghz)
            pattern = replace(pattern, law=law)

    def find_data(sets: VisLike) -> ImagedData:
        if sets is options.vis and setup.imaged_data:
            return setup.imaged_data
        opened = options.opener.open_all(sets)
        position = setup.pointing.position
        return match_to_sets(
            opened, header, setup.spectrum, given_pointing=position, force=options.force
        )

    if setup.beam_source == "record" and options.track is None:
        setup.track_source = "record" if isinstance(law, HarmonicLaw) else None
    else:
        pattern, setup.track_source = with_track(
            pattern, options, setup.pointing.position, ghz, find_data
        )
    pattern = in_receiver_band(pattern, ghz)
    setup.applied = replace(setup.applied, pattern=in_stokes_of(pattern, header))


def warn_of_shifted_wcs(header: ImageHeader, harm: str) -> None:
    warn(
        f"{header.label} was sliced as {header.derivation.slicing}, for which spectral-cube gives "
        f"a shifted WCS, so {harm}. Apply the beam first, and slice afterwards."
    )


@deferred_warnings()
def pointing_of(header: ImageHeader, options: Options) -> Pointing:
    """Return an image's pointing, where none of its other facts are needed."""
    warn(*header.doubts)
    simulated = simulated_beam(header)
    imaged_data = None if simulated else find_imaged_data(header, options, spectrum=None)
    return settle_pointing(header, options, simulated, imaged_data)


@deferred_warnings()
def plane_offsets(header: ImageHeader, options: Options) -> tuple[Array, Array]:
    """Return a plane's offsets in arcmin east and north of its pointing."""
    pointing = pointing_of(header, options)
    axes = SkyAxes.find(header)
    grid = axes.grid()
    if shift := header.derivation.pixel_shift:
        warn_of_shifted_wcs(header, f"offsets may be wrong by up to {shift:.2g} pixel(s)")

    height, width = grid.shape
    directions = grid.directions(np.arange(width), np.arange(height)[:, None])
    return east_and_north(directions, axes.frame.local_axes(pointing.position))


# --- Images that `attenuate` made from a model of the sky.
#
# Such an image was seen with the beam and the pointing in that record, whatever its header says. An
# image whose correction was only undone is the observed one again, and its header holds.


def _undoes_a_correction(setup: ObservingSetup) -> bool:
    if setup.recorded:
        applied = replace(setup.applied, cutoff=setup.recorded.cutoff)
        return applied.entries() == setup.recorded.entries()
    clue = correction_clue(setup.header)
    is_corrected = clue is not None and clue.proof
    return is_corrected and setup.pointing.source != "user"


def simulation_entries(setup: ObservingSetup) -> dict[str, str]:
    """Return the entries that mark an attenuation as a simulation, or none if it is an undoing."""
    if _undoes_a_correction(setup):
        return {}
    kind = SKY_MODEL_WAS_A_MOSAIC if mosaic_clue(setup.header) else "image"
    return {SKY_MODEL: kind, SKY_MODEL_CHANNELS: str(len(setup.ghz))}


def simulated_beam(header: ImageHeader) -> AppliedBeam | None:
    """Return the beam that an image was simulated with, if it was. It has the default cutoff."""
    record = history_of(header).simulation
    if record is None:
        return None
    return replace(read_record(record, header), cutoff=DEFAULT_CUTOFF)


def _check_channels_as_simulated(header: ImageHeader, n_channels: int) -> None:
    """Refuse a simulation's frequencies for an image that has since been cut or stacked."""
    record = history_of(header).simulation
    n_simulated = record.entries.get(SKY_MODEL_CHANNELS) if record else None
    if n_simulated not in (None, str(n_channels)):
        raise header.error(
            f"has {n_channels} channel(s), but was attenuated at frequencies that were given for "
            f"{n_simulated}. Give those of its channels with --frequency (frequency=)."
        )
