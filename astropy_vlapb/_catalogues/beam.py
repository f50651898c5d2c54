"""The beam that a catalogue's sources were seen through.

The frequency is the user's, else that of an image of one plane, else what the table says.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._beams.bands import WeightedBand
from .._beams.pattern import DEFAULT_CUTOFF
from .._beams.tables import span_of
from .._beams.uncertainty import BeamErrors
from .._blocks import slices
from .._correcting.beam_operations import Correct
from .._correcting.imagers_beam import ImageLaw
from .._correcting.options import Options
from .._correcting.positions import BeamAtPositions
from .._correcting.record import AppliedBeam
from .._correcting.setup import ObservingSetup
from .._errors import PrimaryBeamError, captured_warnings, warn
from .._io.header import ImageHeader
from .._io.pixels import Pixels
from .._observation.frames import Position
from .._observation.history import terms_behind_plane
from .._quantities import to_gigahertz
from .._types import Array
from .columns import REFERENCE_FREQUENCIES, column_ghz, usual_frequency_column
from .places import Places
from .request import bare
from .statements import searched_images, stated_ghz

_SAME_FREQUENCY = 0.01  # as a fraction; the beam then differs by 1.4% at half power


class _CorrectRows(Correct):
    """Correcting sources, which one beam serves whatever planes their image has."""

    mixes_stokes = False
    uses_every_channel = False


class CatalogueBeam(NamedTuple):
    """The beam, with one frequency or with one for each row, which is NaN if the row has none."""

    at_positions: BeamAtPositions
    applied: AppliedBeam
    setup: ObservingSetup | None  # of the image, if one was given


class _Frequencies(NamedTuple):
    """One frequency or one for each row, and where that comes from."""

    ghz: Array
    source: str

    @property
    def usual(self) -> u.Quantity:
        if np.isnan(self.ghz).all():
            raise PrimaryBeamError(
                f"There is no frequency in the {self.source}. Give one with --frequency "
                "(frequency=)."
            )
        return np.nanmedian(self.ghz) * u.GHz


def _given_frequencies(
    table: Table, column: str | None, options: Options, header: ImageHeader | None
) -> _Frequencies | None:
    if column and options.frequency is not None:
        raise PrimaryBeamError(
            f"Give the frequency as the column {column!r} or with --frequency (frequency=), but "
            "not in both ways."
        )
    if column:
        return _Frequencies(column_ghz(table, column, header), f"column {column}")
    if options.frequency is None:
        return None
    ghz = to_gigahertz(options.frequency)
    if ghz.size != 1 and ghz.shape != (len(table),):
        raise PrimaryBeamError(f"Give one frequency, or one for each of the {len(table)} rows.")
    return _Frequencies(ghz.reshape(()) if ghz.size == 1 else ghz, "user")


def _tables_own_frequencies(table: Table, header: ImageHeader | None) -> _Frequencies | None:
    if column := usual_frequency_column(table):
        return _Frequencies(column_ghz(table, column, header), f"column {column}")
    ghz = stated_ghz(table)
    return _Frequencies(np.array(ghz), "catalogue") if ghz else None


def _warn_of_ignored_column(table: Table, header: ImageHeader | None, used: Array) -> None:
    """Warn if each row has its own frequency, but one is used for all."""
    column = usual_frequency_column(table)
    if column is None or used.size > 1:
        return
    try:
        ghz = column_ghz(table, column, header)
    except PrimaryBeamError:
        return
    ghz = ghz[np.isfinite(ghz)]
    if np.all(np.abs(ghz - used) < _SAME_FREQUENCY * used):
        return
    warn(
        f"Every row is corrected at {used:.6g} GHz, but the column {column!r} has "
        f"{span_of(ghz)}. To give each row its own frequency, use "
        f'--columns "frequency={column}" (columns=), without --frequency.'
    )


def _warn_outside_image(own: _Frequencies | None, setup: ObservingSetup) -> None:
    """Warn if the table's frequencies are not among the image's."""
    margin = setup.spectrum.width_ghz / 2 + _SAME_FREQUENCY * setup.ghz.max()
    low = setup.ghz.min()
    high = setup.ghz.max()
    if own is None or not np.any((own.ghz < low - margin) | (own.ghz > high + margin)):
        return
    span = f"{low:.6g} GHz" if low == high else f"{low:.6g} to {high:.6g} GHz"
    warn(
        f"The {own.source} gives a frequency of about {own.usual:.6g}, but {setup.header.label} is "
        f"at {span}. Check that this is the image that was searched, or give the right frequency "
        "with --frequency (frequency=)."
    )


def _reference_frequencies(table: Table, setup: ObservingSetup) -> _Frequencies | None:
    """Return a sky model's own frequencies, if its fluxes are not at its image's."""
    column = usual_frequency_column(table)
    has_fixed_beam = isinstance(setup.applied.band, WeightedBand) or setup.imagers_beam
    if column is None or bare(column) not in REFERENCE_FREQUENCIES or has_fixed_beam:
        return None
    ghz = np.nan_to_num(column_ghz(table, column, setup.header), nan=setup.ghz[0])
    if np.all(np.abs(ghz / setup.ghz[0] - 1) < _SAME_FREQUENCY):
        return None
    warn(
        f"The fluxes are at {span_of(ghz)} by the column {column!r}, and are corrected there, "
        f"though the image is at {setup.ghz[0]:.6g} GHz. To use another frequency, give "
        "--frequency (frequency=)."
    )
    setup.spectrum = replace(setup.spectrum, source=f"the image's, but the rows' are from {column}")
    return _Frequencies(ghz, f"column {column}")


def _planned(
    header: ImageHeader, pixels: Pixels | None, options: Options, at: _Frequencies | None
) -> ObservingSetup:
    """Return the setup that `correct` would use, with the same checks."""
    if at:
        options = replace(options, frequency=at.usual)
    setup = _CorrectRows(options).plan_beam([header], np.dtype(float), pixels).setup
    if at:
        setup.spectrum = replace(setup.spectrum, source=at.source)
    return setup


def _beam_of_image(
    table: Table,
    header: ImageHeader,
    pixels: Pixels | None,
    options: Options,
    given: _Frequencies | None,
) -> CatalogueBeam:
    with captured_warnings():  # until it is known that these frequencies are the ones
        setup = _planned(header, pixels, options, given)

    if np.ptp(setup.ghz) > 0:
        given = _tables_own_frequencies(table, header)
        if given is None:
            raise header.error(
                f"has {len(setup.ghz)} channels. Give the frequency of the plane that was searched "
                "with --frequency (frequency=), or name the column that has each row's with "
                '--columns "frequency=NAME".'
            )
        _warn_outside_image(given, setup)
        setup = _planned(header, pixels, options, given)
    else:
        warn(*setup.doubts)
        stated = stated_ghz(table)
        if given is None and stated:
            _warn_outside_image(_Frequencies(np.array(stated), "catalogue"), setup)
        given = given or _reference_frequencies(table, setup)

    ghz = np.array(setup.ghz[0]) if given is None else given.ghz
    applied = setup.applied
    return CatalogueBeam(BeamAtPositions(applied.pattern, ghz, applied.band), applied, setup)


def _beam_of_options(table: Table, options: Options, given: _Frequencies | None) -> CatalogueBeam:
    if given is None and options.frequencies is None:
        given = _tables_own_frequencies(table, header=None)
    has_frequency = given is not None or options.frequencies is not None
    if options.vis is not None or options.pointing is None or not has_frequency:
        raise PrimaryBeamError(
            "Give the image that was searched with --image (image=); or else all of --pointing, "
            "--frequency and --beam, and no measurement set."
        )
    if given and given.source != "user":
        options = replace(options, frequency=given.usual)
    at_positions = BeamAtPositions.from_options(options).in_main_lobe()
    if given:
        at_positions = replace(at_positions, ghz=given.ghz)
    searched = searched_images(table)
    if at_positions.band and searched:
        n_terms = terms_behind_plane(ImageHeader(fits.Header(), name=searched[0]))
        at_positions = replace(at_positions, band=at_positions.band.with_terms(n_terms))
    cutoff = options.cutoff_or(DEFAULT_CUTOFF)
    pointing = Position.of(options.pointing)
    applied = AppliedBeam(at_positions.pattern, pointing, cutoff, band=at_positions.band)
    return CatalogueBeam(at_positions, applied, setup=None)


def find_beam(
    table: Table,
    header: ImageHeader | None,
    pixels: Pixels | None,
    options: Options,
    frequency_column: str | None,
) -> CatalogueBeam:
    """Return the beam from the image that was searched, or without one from the options."""
    given = _given_frequencies(table, frequency_column, options, header)
    if header is None:
        beam = _beam_of_options(table, options, given)
    else:
        beam = _beam_of_image(table, header, pixels, options, given)
    _warn_of_ignored_column(table, header, beam.at_positions.ghz)
    return beam


# --- The beam at each of a catalogue's rows: its power, its error and its slope with frequency.

_ROWS_AT_ONCE = 2**16
# To each side, as a fraction. A narrower step would follow the scatter of a measured beam's widths.
_SLOPE_STEP = 0.05


def places_in_beam(places: Places, at_positions: BeamAtPositions, applied: AppliedBeam) -> Array:
    """Return each row's place in the beam."""
    beam = replace(at_positions, ghz=np.ones(()))
    pointing = applied.pointing.sky_coord()
    where = np.empty(len(places.latitude), beam.pattern.around(0).dtype)
    with np.errstate(invalid="ignore"):  # a row may have no position
        for rows in slices(len(where), _ROWS_AT_ONCE):
            where[rows] = beam.locate(places.sky_coords(rows), pointing)
    return where


@dataclass(frozen=True)
class RowBeams:
    """A beam at the rows' places. Its results are NaN for a row without position or frequency."""

    beam: BeamAtPositions
    where: Array
    cutoff: float
    errors: BeamErrors

    def of_one_channel(self, ghz: Array) -> RowBeams:
        return replace(self, beam=replace(self.beam, ghz=ghz, band=None))

    def _by_parts(self, calculate: Callable[[BeamAtPositions, Array], Array]) -> Array:
        ghz = self.beam.ghz
        known = np.flatnonzero(np.isfinite(self.where + ghz))
        result = np.full(len(self.where), np.nan)
        for part in slices(len(known), _ROWS_AT_ONCE):
            rows = known[part]
            beam = replace(self.beam, ghz=ghz[rows]) if ghz.ndim else self.beam
            result[rows] = calculate(beam, self.where[rows])
        return result

    def power(self) -> Array:
        """Return the power, with NaN below the cutoff."""
        power = self._by_parts(BeamAtPositions.power)
        return np.where((power >= self.cutoff) & (power > 0), power, np.nan)

    def fractional_error(self) -> Array:
        return self._by_parts(lambda beam, where: beam.uncertainty(where, self.errors))

    def _log_power(self) -> Array:
        power = self._by_parts(BeamAtPositions.power)
        return np.log(np.where(power > 0, power, np.nan))

    def slope(self) -> Array:
        """Return d log(power) / d log(frequency), which the beam adds to a spectral index."""
        band = self.beam.band
        if isinstance(self.beam.pattern.law, ImageLaw):
            warn(
                "An imager's beam does not tell how it changes with frequency, so spectral indices "
                "are masked. To correct them, give a published beam or a CustomBeam."
            )
            return np.full(len(self.where), np.nan)
        if isinstance(band, WeightedBand):
            # Its mean does not move with the frequency, but a line that is fitted across it does.
            n_terms = max(band.tt0_of_terms, 2)
            has_slope = len(set(band.band_ghz.tolist())) >= n_terms
            band = band.with_terms(n_terms).with_index(0) if has_slope else None
        below, above = (
            replace(self, beam=replace(self.beam, ghz=np.asarray(ghz), band=band))._log_power()
            for ghz in (self.beam.ghz * np.exp(-_SLOPE_STEP), self.beam.ghz * np.exp(_SLOPE_STEP))
        )
        return np.asarray((above - below) / (2 * _SLOPE_STEP))

    def slope_across(self, channel_ghz: Sequence[Array]) -> Array:
        """Return the same as a straight line gives it, through the channels that each row has."""
        count, sum_x, sum_y, sum_xx, sum_xy = np.zeros((5, len(self.where)))
        for ghz in channel_ghz:
            log_power = self.of_one_channel(ghz)._log_power()
            is_known = np.isfinite(log_power)
            x = np.where(is_known, np.log(ghz), 0)
            y = np.where(is_known, log_power, 0)
            count += is_known
            sum_x += x
            sum_y += y
            sum_xx += x * x
            sum_xy += x * y
        spread = count * sum_xx - sum_x**2
        has_line = spread > (_SLOPE_STEP / 100) ** 2
        fitted = (count * sum_xy - sum_x * sum_y) / np.where(has_line, spread, np.nan)
        return np.where(has_line, fitted, self.slope())
