"""`correct_catalogue`, which divides a catalogue's fluxes by the beam."""

from __future__ import annotations

import re
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._beams.places import squared_offset
from .._beams.uncertainty import BeamErrors
from .._correcting.checks import judge
from .._correcting.options import Options
from .._correcting.record import AppliedBeam
from .._docstrings import with_option_descriptions
from .._errors import PrimaryBeamError, deferred_warnings, warn
from .._files import as_path, is_path
from .._io.columns import Origin, mask_of, reading_from
from .._io.header import ImageHeader
from .._io.inputs import header_of, pixels_if_cheap
from .._observation.evidence import Clue, Finding, correction_clue, name_parts
from .._observation.history import CATALOGUE, Record, serialise_all
from .._observation.instrument import is_in_jansky_per_beam
from .._types import Array, PathLike
from .beam import CatalogueBeam, RowBeams, find_beam, places_in_beam
from .columns import Columns, find_columns
from .corrected_columns import add_corrected_columns
from .files import read_catalogue
from .places import Places, find_places
from .sizes import warn_of_large_sources
from .sky_models import BEAM_COLUMN, CORRECTED_SUFFIX, SkyModel
from .statements import as_header, check_meta, meta_lines, searched_images
from .text import Catalogue

if TYPE_CHECKING:
    from .._beams.base import BeamLike
    from .._observation.ms_selection import VisLike
    from .._types import ColumnNames, ImageHeaderOrPath, PositionLike, TrackLike, Weights

_SAME_REFERENCE_DEGREES = 1e-4
# A table's format, and what source finders add to the name of their image.
_TABLE_SUFFIXES = re.compile(
    r"(?:[._-](?:txt|dat|[ect]+sv|tab|tbl|vot\w*|xml|fits?|gz|bz2|xz|sky\w*|bbs|lsm|srl|gaul|pybds[fm]"
    r"|comp|isle|cat\w*|sources|summary))+$",
    re.IGNORECASE,
)
_ADVICE = "Use the catalogue of the uncorrected image."


def _clue_in_name(path: Path) -> Clue | None:
    """Judge a table's name as that of the image that it is named after."""
    name = _TABLE_SUFFIXES.sub("", path.name)
    is_of_wsclean = name.endswith("-sources-pb")
    header = fits.Header({"ORIGIN": "WSClean"} if is_of_wsclean else {})
    return correction_clue(ImageHeader(header, name=name))


def _correction_clue(table: Table, path: Path | None) -> Clue | None:
    for name in table.colnames:
        if name == BEAM_COLUMN or name.endswith(CORRECTED_SUFFIX):
            return Clue(Finding.CORRECTED, proof=True, words=f"it has the column {name}")
    clues = [correction_clue(as_header(table)), _clue_in_name(path) if path else None]
    for name in searched_images(table):
        if clue := correction_clue(ImageHeader(fits.Header(), name=name)):
            clues.append(Clue(Finding.CORRECTED, clue.proof, f"it was made from {name}"))
    return max(filter(None, clues), key=lambda clue: clue.proof, default=None)


def _check_uncorrected(table: Table, path: Path | None, *, force: bool) -> None:
    """Refuse a catalogue that is corrected, or whose image was."""
    header = ImageHeader(fits.Header())
    header.alias = "The catalogue"
    judge(header, _correction_clue(table, path), _ADVICE, force=force)


def _has_another_centre(table: Table, image: ImageHeader) -> bool:
    stated = as_header(table)
    for key in ("CRVAL1", "CRVAL2"):
        theirs = stated.number(key)
        ours = image.number(key)
        if theirs is not None and ours is not None and abs(theirs - ours) > _SAME_REFERENCE_DEGREES:
            return True
    return False


def _warn_of_other_image(table: Table, image: ImageHeader) -> None:
    """Warn if a catalogue says that it was made from another image."""
    searched = searched_images(table)
    if searched and image.name and name_parts(image.name) not in map(name_parts, searched):
        origin = searched[0]
    elif _has_another_centre(table, image):
        origin = "an image with another centre (CRVAL1 and CRVAL2)"
    else:
        return
    warn(
        f"The catalogue says that it was made from {origin}, but the beam is taken from "
        f"{image.name or 'the image that you gave'}. If that is another pointing or frequency, the "
        "fluxes are wrong. Give the image that was searched with --image (image=)."
    )


# --- The correction itself.


@dataclass
class CorrectedTable:
    """The result, with what a report needs."""

    table: Table
    columns: Columns
    beam: CatalogueBeam
    sky_model: SkyModel | None  # that it was read from

    @property
    def n_masked(self) -> int:
        return int(np.count_nonzero(mask_of(self.table[BEAM_COLUMN])))


def _own_table(catalogue: Table | PathLike, columns: ColumnNames | None) -> Catalogue:
    """Return a table that may be changed."""
    if isinstance(catalogue, Table):
        check_meta(catalogue)
        return Catalogue(catalogue.copy(), Origin())
    if is_path(catalogue):
        return read_catalogue(catalogue, columns)
    raise PrimaryBeamError(
        f"The catalogue must be an astropy table or a path; got a {type(catalogue).__name__}."
    )


def _warn_of_masked_rows(places: Places, where: Array, applied: AppliedBeam, n_masked: int) -> None:
    if not n_masked:
        return
    problem = (
        f"{n_masked} of {len(where)} rows are masked: the beam there is below "
        f"{applied.cutoff:g}, or they have no position or frequency."
    )
    middle = places.middle() if n_masked == len(where) else None
    if middle is None:
        warn(problem)
        return
    pointing = applied.pointing
    nearest = np.sqrt(np.nanmin(squared_offset(where)))
    warn(
        f"{problem} No row is inside the beam. The rows lie around {middle.ra:.4f} "
        f"{middle.dec:+.4f} and the pointing is at {pointing.ra:.4f} {pointing.dec:+.4f} (ICRS "
        f"degrees), {nearest:.1f} arcmin from the nearest row. Check the image, the pointing, and "
        "the unit and frame of the positions."
    )


def _warn_of_columns_left_alone(columns: Columns) -> None:
    if columns.left_alone:
        warn(
            f"Not corrected: {', '.join(columns.left_alone)}. If they were measured on this image, "
            "the beam has changed them. Name any that are fluxes with --columns (columns=), as "
            '"FLUX" or "FLUX:ITS_ERROR".'
        )


def _add_record(table: Table, beam: CatalogueBeam, errors: BeamErrors, n_masked: int) -> None:
    facts = {"frequency_ghz": np.nanmedian(beam.at_positions.ghz), "masked_rows": n_masked}
    facts |= vars(errors)
    if beam.setup:
        record = beam.setup.record(CATALOGUE, **facts)
    else:
        record = Record(CATALOGUE, beam.applied.entries() | serialise_all(facts))
    cards = fits.Header({"PBCORR": True})
    beam.applied.set_cards(cards)
    table.meta.update(cards, HISTORY=meta_lines(table, "HISTORY") + record.lines())


def correct_table(
    catalogue: Table | PathLike,
    image: ImageHeaderOrPath | None,
    column_names: ColumnNames | None,
    options: Options,
) -> CorrectedTable:
    errors = options.errors()
    table, origin, sky_model = _own_table(catalogue, column_names)
    with deferred_warnings() as doubts, reading_from(origin):
        _check_uncorrected(
            table, as_path(catalogue) if is_path(catalogue) else None, force=options.force
        )
        columns = find_columns(table, column_names)
        header = None if image is None else header_of(image)
        with nullcontext() if image is None else pixels_if_cheap(image) as pixels:
            beam = find_beam(table, header, pixels, options, columns.frequency)
        at_positions, applied, setup = beam
        if header:
            _warn_of_other_image(table, header)

        places = find_places(table, columns.positions, setup)
        where = places_in_beam(places, at_positions, applied)
        beams = RowBeams(at_positions, where, applied.cutoff, errors)
        warn_of_large_sources(table, header, beams)
        add_corrected_columns(
            table,
            columns,
            beams,
            image_is_in_jy_per_beam=header is not None and is_in_jansky_per_beam(header),
        )
        result = CorrectedTable(table, columns, beam, sky_model)
        _warn_of_masked_rows(places, where, applied, result.n_masked)
        _warn_of_columns_left_alone(columns)

        if setup:
            setup.doubts = doubts
        _add_record(table, beam, errors, result.n_masked)
    return result


@with_option_descriptions
def correct_catalogue(
    table: Table | PathLike,
    *,
    image: ImageHeaderOrPath | None = None,
    columns: ColumnNames | None = None,
    beam: BeamLike = "auto",
    track: TrackLike | None = None,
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
        The fluxes, unless they are named as a common source finder names them. An error such as
        ``E_NAME`` or ``NAME_err`` is found; pair any other as ``"NAME:ERROR"``. Positions with
        unusual names are given as ``"ra=NAME"`` and ``"dec=NAME"``, or as ``"x=NAME"`` and
        ``"y=NAME"`` for the image's pixels, counted from 0. ``"frequency=NAME"`` gives each row
        its own frequency. A dict with those keys and ``"flux"`` serves too.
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
        and error, for the local noise and background, and for a spectral index. The errors include
        what the beam adds. Its ``meta`` records what was done.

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
    options = Options.among(locals())
    return correct_table(table, image, columns, options).table


correct_catalog = correct_catalogue
