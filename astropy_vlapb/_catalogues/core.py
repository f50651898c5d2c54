"""`correct_catalogue`, which divides a catalogue's fluxes by the beam."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, listing, warn
from .._files import is_path
from .._images.header import ImageHeader
from .._images.inputs import header_of
from .._models.uncertainty import BeamErrors
from .._observation.brightness import is_in_jansky_per_beam
from .._observation.evidence import Finding
from .._observation.frames import B1950, ICRS, J2000, Frame, Position
from .._observation.record import CATALOGUE, Record, serialise_all
from .._observation.state import find_clue
from .._observation.taylor_terms import terms_behind_plane
from .._operations.image_operations import Correct
from .._operations.positions import BeamAtPositions
from .._planning.applied_beam import AppliedBeam
from .._planning.options import DEFAULT_CUTOFF, BeamOptions
from .._planning.refusals import FORCE
from .._planning.setup import ObservingSetup
from .._quantities import to_gigahertz
from .._types import PathLike
from .cells import directions
from .columns import CORRECTED_SUFFIX, Columns, find_columns
from .corrected_columns import BEAM_COLUMN, add_corrected_columns
from .files import read_catalogue

if TYPE_CHECKING:
    from .._types import BeamLike, ColumnNames, ImageHeaderOrPath, PositionLike, VisLike, Weights

# How Aegean and PyBDSF name, in a comment, the image that they searched.
_SEARCHED_IMAGE = re.compile(r"(?:FITSFILE:|(?:Source|Gaussian) list for )(\S+)")


@dataclass
class CorrectedTable:
    """The result, with what a report needs."""

    table: Table
    columns: Columns
    applied: AppliedBeam
    setup: ObservingSetup | None  # of the image, if one was given
    n_masked: int


class _CatalogueBeam(NamedTuple):
    """The beam that a catalogue's sources were seen through."""

    at_positions: BeamAtPositions
    applied: AppliedBeam
    setup: ObservingSetup | None


def _own_table(catalogue: Table | PathLike, columns: ColumnNames | None) -> Table:
    """Return a table that may be changed."""
    if isinstance(catalogue, Table):
        return catalogue.copy()
    if is_path(catalogue):
        return read_catalogue(catalogue, columns)
    raise PrimaryBeamError(
        f"The catalogue must be an astropy table or a path; got a {type(catalogue).__name__}."
    )


def _meta_lines(table: Table, key: str) -> list[str]:
    value = table.meta.get(key, [])
    return [value] if isinstance(value, str) else [str(line) for line in value]


def _searched_images(table: Table) -> list[str]:
    """Return the names of the images that a catalogue says it was made from."""
    names = _meta_lines(table, "INIMAGE")
    for line in _meta_lines(table, "comments") + _meta_lines(table, "HISTORY"):
        if match := _SEARCHED_IMAGE.match(line):
            names.append(match[1])
    return names


def _proof_of_correction(table: Table) -> str | None:
    for name in table.colnames:
        if name == BEAM_COLUMN or name.endswith(CORRECTED_SUFFIX):
            return f"it has the column {name}"
    if table.meta.get("PBCORR") is True:
        return "PBCORR = T"
    for name in _searched_images(table):
        clue = find_clue(ImageHeader(fits.Header(), name=name), Finding.CORRECTED)
        if clue and clue.proof:
            return f"it was made from {name}"
    return None


def _check_uncorrected(table: Table) -> None:
    if proof := _proof_of_correction(table):
        raise PrimaryBeamError(
            f"The catalogue is already corrected for the primary beam ({proof}). Use the one "
            f"from the uncorrected image, or {FORCE} if it really is not."
        )


def _beam_of_image(image: ImageHeaderOrPath, options: BeamOptions) -> _CatalogueBeam:
    """Return the beam that `correct` would divide the image by, with the same refusals."""
    header = header_of(image)
    given_ghz = None if options.frequency is None else to_gigahertz(options.frequency)
    if given_ghz is not None and given_ghz.size > 1:  # one for each row, not for each channel
        options = replace(options, frequency=np.median(given_ghz) * u.GHz)
    setup = Correct().plan(header, options, np.dtype(float)).setup
    if np.ptp(setup.ghz) > 0:
        raise header.error(
            f"has {len(setup.ghz)} channels. Give the frequency of the plane that was searched "
            "with --frequency (frequency=)."
        )
    ghz = np.array(setup.ghz[0]) if given_ghz is None else given_ghz
    applied = setup.applied
    return _CatalogueBeam(BeamAtPositions(applied.pattern, ghz, applied.band), applied, setup)


def _beam_of_options(table: Table, options: BeamOptions) -> _CatalogueBeam:
    has_frequency = options.frequency is not None or options.frequencies is not None
    if options.vis is not None or options.pointing is None or not has_frequency:
        raise PrimaryBeamError(
            "Give the image that was searched with --image (image=); or else all of --pointing, "
            "--frequency and --beam, and no measurement set."
        )
    at_positions = BeamAtPositions.from_options(options)
    searched = _searched_images(table)
    if at_positions.band and searched:
        n_terms = terms_behind_plane(ImageHeader(fits.Header(), name=searched[0]))
        at_positions = replace(at_positions, band=at_positions.band.with_terms(n_terms))
    cutoff = options.cutoff_or(DEFAULT_CUTOFF)
    pointing = Position.of(options.pointing)
    applied = AppliedBeam(at_positions.pattern, pointing, cutoff, band=at_positions.band)
    return _CatalogueBeam(at_positions, applied, setup=None)


def _frame(table: Table, columns: Columns, setup: ObservingSetup | None) -> tuple[Frame, list[str]]:
    """Return the frame of positions whose names do not tell it, and a note if that is a guess.

    Source finders give positions in the frame of the image.
    """
    if setup:
        frame = setup.axes.frame
    elif table.meta.get("EQUINOX") == B1950.year:
        frame = B1950
    else:
        frame = ICRS
    has_own_frame = columns.frame is not None or len(columns.positions) == 1
    if has_own_frame or frame in (ICRS, J2000):
        return frame, []
    if not frame.name.startswith("fk"):  # these columns are not named as Galactic or ecliptic
        frame = ICRS
    note = (
        f"The columns {listing(columns.positions)} are taken to be in {frame.name.upper()} "
        f"{frame.year or ''}. If they are not, name them for their frame: RAJ2000 and DEJ2000, "
        "RAB1950 and DEB1950, or GLON and GLAT."
    )
    return frame, [note]


def _omission_notes(table: Table, columns: Columns, n_masked: int, cutoff: float) -> list[str]:
    """Return notes on the rows and the columns that were not corrected."""
    notes = []
    if n_masked:
        notes.append(
            f"{n_masked} of {len(table)} rows are masked: the beam there is below "
            f"{cutoff:g}, or they have no position."
        )
    if columns.left_alone:
        notes.append(
            f"Not corrected: {listing(columns.left_alone)}. To choose the fluxes, use --columns "
            "(columns=)."
        )
    return notes


def _add_record(table: Table, beam: _CatalogueBeam, errors: BeamErrors, n_masked: int) -> None:
    facts = {"frequency_ghz": np.median(beam.at_positions.ghz), "masked_rows": n_masked}
    facts |= vars(errors)
    if beam.setup:
        record = beam.setup.record(CATALOGUE, **facts)
    else:
        record = Record(CATALOGUE, beam.applied.entries() | serialise_all(facts))
    cards = fits.Header({"PBCORR": True})
    beam.applied.set_cards(cards)
    table.meta.update(cards, HISTORY=_meta_lines(table, "HISTORY") + record.lines())


def correct_table(
    catalogue: Table | PathLike,
    *,
    image: ImageHeaderOrPath | None,
    column_names: ColumnNames | None,
    options: BeamOptions,
    errors: BeamErrors,
) -> CorrectedTable:
    """Correct a catalogue, and warn of any doubt."""
    table = _own_table(catalogue, column_names)
    if not options.force:
        _check_uncorrected(table)
    columns = find_columns(table, column_names)
    beam = _beam_of_options(table, options) if image is None else _beam_of_image(image, options)
    at_positions, applied, setup = beam
    if at_positions.ghz.size != 1 and at_positions.ghz.shape != (len(table),):
        raise PrimaryBeamError(f"Give one frequency, or one for each of the {len(table)} rows.")

    frame, notes = _frame(table, columns, setup)
    coords = directions(table, columns, frame)
    with np.errstate(invalid="ignore"):  # a row may have no position
        offset2 = at_positions.offset2(coords, applied.pointing.sky_coord())
        power = at_positions.power(offset2)
        fractional_error = at_positions.uncertainty(offset2, errors)
    is_inside = (power >= applied.cutoff) & (power > 0)
    add_corrected_columns(
        table,
        columns,
        power=np.where(is_inside, power, np.nan),
        fractional_error=fractional_error,
        image_is_in_jy_per_beam=setup is not None and is_in_jansky_per_beam(setup.header),
    )

    n_masked = int(np.count_nonzero(~is_inside))
    notes += _omission_notes(table, columns, n_masked, applied.cutoff)
    if setup:  # whose record lists them
        setup.notes += notes
        notes = setup.notes
    _add_record(table, beam, errors, n_masked)
    warn(*notes)
    return CorrectedTable(table, columns, applied, setup, n_masked)


@with_option_descriptions
def correct_catalogue(
    table: Table | PathLike,
    *,
    image: ImageHeaderOrPath | None = None,
    columns: ColumnNames | None = None,
    beam: BeamLike = "auto",
    pointing: PositionLike | None = None,
    frequency: u.Quantity | None = None,
    cutoff: float = 0.05,
    beam_error: float = 0.01,
    pointing_error: u.Quantity | None = None,
    force: bool = False,
    bandwidth: u.Quantity | None = None,
    spectral_index: float | None = None,
    vis: VisLike | None = None,
    frequencies: u.Quantity | None = None,
    weights: Weights | None = None,
) -> Table:
    """Correct a catalogue of the sources in an uncorrected image for the primary beam.

    Parameters
    ----------
    table : Table or path
        It is not changed. A file may be FITS, a VOTable, ECSV, CSV or other text.
    image : cube, Projection, Slice, image HDU, HDUList, NDData, Header or path, optional
        The image that was searched. Without it, give ``pointing``, ``frequency`` and a ``beam``
        other than ``"auto"`` or ``"casa"``.
    columns : list of str, optional
        The fluxes, unless they are named as by PyBDSF or Aegean. An error such as ``E_NAME`` or
        ``NAME_err`` is found; pair any other as ``"NAME:ERROR"``. Positions with unusual names are
        given as ``"ra=NAME"`` and ``"dec=NAME"``.
    $beam
    $pointing
    frequency : Quantity, optional
        One frequency or wavelength, or one for each row, in place of the image's.
    cutoff : float, optional
        The new columns are masked where the beam's power is below this.
    $beam_error
    $pointing_error
    $force
    $bandwidth
    $spectral_index
    $vis
    $frequencies
    $weights

    Returns
    -------
    same class as ``table``
        Every row and column, with the power in ``primary_beam``, and ``NAME_pbcor`` for each flux
        and error. The errors include what the beam adds. Its ``meta`` records what was done.

    Examples
    --------
    >>> import astropy.units as u
    >>> from astropy.table import Table
    >>> import astropy_vlapb as pb
    >>> sources = Table({"RA": [150, 150], "DEC": [30, 30.25], "flux": [1.0, 1.0]})
    >>> beam = {"pointing": "150 30", "frequency": 1.4 * u.GHz, "beam": "perley2016"}
    >>> corrected = pb.correct_catalogue(sources, **beam)
    >>> corrected["flux_pbcor"].round(1).tolist()
    [1.0, 2.0]
    """
    options = BeamOptions(
        beam=beam,
        pointing=pointing,
        frequency=frequency,
        cutoff=cutoff,
        force=force,
        bandwidth=bandwidth,
        spectral_index=spectral_index,
        vis=vis,
        frequencies=frequencies,
        weights=weights,
    )
    errors = BeamErrors.checked(beam_error, pointing_error)
    result = correct_table(table, image=image, column_names=columns, options=options, errors=errors)
    return result.table
