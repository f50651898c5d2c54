"""The beam that a catalogue's sources were seen through.

The frequency is the user's, else that of an image of one plane, else what the table says.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._images.header import ImageHeader
from .._observation.frames import Position
from .._observation.taylor_terms import terms_behind_plane
from .._operations.image_operations import Correct
from .._operations.positions import BeamAtPositions
from .._planning.applied_beam import AppliedBeam
from .._planning.options import DEFAULT_CUTOFF, BeamOptions
from .._planning.setup import ObservingSetup
from .._quantities import to_gigahertz
from .._types import Array
from .frequencies import column_ghz, usual_frequency_column
from .statements import as_header, searched_images, stated_ghz

_SAME_FREQUENCY = 0.01  # as a fraction; the beam then differs by 1.4% at half power


class CatalogueBeam(NamedTuple):
    """The beam, with one frequency or with one for each row, which is NaN if the row has none."""

    at_positions: BeamAtPositions
    applied: AppliedBeam
    setup: ObservingSetup | None  # of the image, if one was given
    notes: list[str]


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
    table: Table, column: str | None, options: BeamOptions, header: ImageHeader | None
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


def _ignored_column_notes(table: Table, header: ImageHeader | None, used: Array) -> list[str]:
    """Return a note if each row has its own frequency, but one is used for all."""
    column = usual_frequency_column(table)
    if column is None or used.size > 1:
        return []
    try:
        ghz = column_ghz(table, column, header)
    except PrimaryBeamError:
        return []
    ghz = ghz[np.isfinite(ghz)]
    if not ghz.size or np.ptp(ghz) < _SAME_FREQUENCY * used:
        return []
    return [
        f"Every row is corrected at {used:.6g} GHz, but the column {column!r} runs from "
        f"{ghz.min():.6g} to {ghz.max():.6g} GHz. To give each row its own frequency, use "
        f'--columns "frequency={column}" (columns=), without --frequency.'
    ]


def _outside_image_notes(own: _Frequencies | None, setup: ObservingSetup) -> list[str]:
    """Return a note if the table's frequencies are not among the image's."""
    margin = setup.spectrum.width_ghz / 2 + _SAME_FREQUENCY * setup.ghz.max()
    low = setup.ghz.min()
    high = setup.ghz.max()
    if own is None or not np.any((own.ghz < low - margin) | (own.ghz > high + margin)):
        return []
    span = f"{low:.6g} GHz" if low == high else f"{low:.6g} to {high:.6g} GHz"
    return [
        f"The {own.source} gives a frequency of about {own.usual:.6g}, but {setup.header.label} is "
        f"at {span}. Check that this is the image that was searched, or give the right frequency "
        "with --frequency (frequency=)."
    ]


def _planned(header: ImageHeader, options: BeamOptions, at: _Frequencies | None) -> ObservingSetup:
    """Return the setup that `correct` would use, with the same refusals."""
    if at is None:
        return Correct().plan(header, options, np.dtype(float)).setup
    setup = Correct().plan(header, replace(options, frequency=at.usual), np.dtype(float)).setup
    setup.spectrum = replace(setup.spectrum, source=at.source)
    return setup


def _beam_of_image(
    table: Table, header: ImageHeader, options: BeamOptions, given: _Frequencies | None
) -> CatalogueBeam:
    setup = _planned(header, options, given)
    notes = []
    if np.ptp(setup.ghz) > 0:
        given = _tables_own_frequencies(table, header)
        if given is None:
            raise header.error(
                f"has {len(setup.ghz)} channels. Give the frequency of the plane that was searched "
                "with --frequency (frequency=), or name the column that has each row's with "
                '--columns "frequency=NAME".'
            )
        notes = _outside_image_notes(given, setup)
        setup = _planned(header, options, given)
    elif given is None and stated_ghz(table):
        stated = _Frequencies(np.array(stated_ghz(table)), "catalogue")
        notes = _outside_image_notes(stated, setup)

    ghz = np.array(setup.ghz[0]) if given is None else given.ghz
    applied = setup.applied
    return CatalogueBeam(BeamAtPositions(applied.pattern, ghz, applied.band), applied, setup, notes)


def _beam_of_options(
    table: Table, options: BeamOptions, given: _Frequencies | None
) -> CatalogueBeam:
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
    at_positions = BeamAtPositions.from_options(options)
    if given:
        at_positions = replace(at_positions, ghz=given.ghz)
    searched = searched_images(table)
    if at_positions.band and searched:
        n_terms = terms_behind_plane(as_header(Table(), searched[0]))
        at_positions = replace(at_positions, band=at_positions.band.with_terms(n_terms))
    cutoff = options.cutoff_or(DEFAULT_CUTOFF)
    pointing = Position.of(options.pointing)
    applied = AppliedBeam(at_positions.pattern, pointing, cutoff, band=at_positions.band)
    return CatalogueBeam(at_positions, applied, setup=None, notes=[])


def find_beam(
    table: Table, header: ImageHeader | None, options: BeamOptions, frequency_column: str | None
) -> CatalogueBeam:
    """Return the beam from the image that was searched, or without one from the options."""
    given = _given_frequencies(table, frequency_column, options, header)
    if header is None:
        beam = _beam_of_options(table, options, given)
    else:
        beam = _beam_of_image(table, header, options, given)
    beam.notes.extend(_ignored_column_notes(table, header, beam.at_positions.ghz))
    return beam
