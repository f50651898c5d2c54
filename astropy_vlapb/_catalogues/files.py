"""Reading and writing a catalogue in the format that its content or its name shows."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from astropy.table import Table, represent_mixins_as_columns

from .._errors import PrimaryBeamError, warn
from .._files import COMPRESSIONS, FITS_SIGNATURE, as_path, explaining_os_errors, open_unpacked
from .._limits import MAX_CATALOGUE_TEXT_BYTES, MAX_ROWS, MEBIBYTE, check_limit
from .._text.decoding import decode, is_in_a_legacy_encoding
from .._text.tables import lines_of
from .._types import PathLike
from .formats.ecsv import is_ecsv, read_ecsv, write_ecsv
from .formats.fits_table import read_fits, write_fits
from .formats.limits import SPLIT_IT
from .formats.safe_text import decode_bytes
from .formats.text_reader import read_text_catalogue
from .formats.text_writer import write_delimited, write_spaced
from .position_columns import has_positions
from .request import parse_request

if TYPE_CHECKING:
    from .._types import ColumnNames

_BYTES_THAT_SHOW_THE_FORMAT = 2000
_LEGACY_NOTE = (
    "It is not in UTF-8, so it is read as Western European (Windows-1252). If letters in its names "
    "come out wrong, save it as UTF-8."
)


def _read_text(raw: bytes, columns: ColumnNames | None) -> tuple[Table, list[str]]:
    n_lines = max(raw.count(b"\n"), raw.count(b"\r"))
    if n_lines > 2 * MAX_ROWS:  # so far over that empty lines cannot explain it
        check_limit(n_lines, MAX_ROWS, "rows", SPLIT_IT)
    lines = lines_of(decode(raw))
    if not any(line.strip() for line in lines):
        raise PrimaryBeamError("The file is empty. Give one with sources in it.")
    if is_ecsv(lines):
        table, notes = read_ecsv(lines)
    else:
        table, notes = read_text_catalogue(lines, partial(has_positions, parse_request(columns)))
    return table, [*notes, _LEGACY_NOTE] if is_in_a_legacy_encoding(raw) else notes


def _read(path: Path, columns: ColumnNames | None) -> tuple[Table, list[str]]:
    with open_unpacked(path) as stream:
        start = stream.read(_BYTES_THAT_SHOW_THE_FORMAT)
        stream.seek(0)
        if start.startswith(FITS_SIGNATURE):
            return read_fits(path, stream)
        raw = stream.read(MAX_CATALOGUE_TEXT_BYTES + 1)
    if len(raw) > MAX_CATALOGUE_TEXT_BYTES:
        raise PrimaryBeamError(
            f"It is over the limit of {MAX_CATALOGUE_TEXT_BYTES // MEBIBYTE} MiB for text, once "
            f"unpacked. {SPLIT_IT}"
        )
    if b"<VOTABLE" in start.upper():
        from .formats.votable import read_votable

        return read_votable(raw)
    return _read_text(raw, columns)


def read_catalogue(source: PathLike, columns: ColumnNames | None) -> Table:
    """Return the table in a file, and warn of anything left out or guessed.

    In text, the user's ``columns`` help to find the header.
    """
    path = as_path(source)
    try:
        with explaining_os_errors("read", path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # astropy's remarks on the form of units and cards
            table, notes = _read(path, columns)
    except PrimaryBeamError as error:
        if str(path) in str(error):
            raise
        raise PrimaryBeamError(f"{path}: {error}") from error
    except Exception as error:  # each format's reader has its own
        raise PrimaryBeamError(f"{path}: {error} Give a FITS table, a VOTable or text.") from error
    warn(*(f"{path}: {note}" for note in notes))
    return table


def _write_votable(table: Table, path: Path) -> list[str]:
    from .formats.votable import write_votable

    return write_votable(table, path)


# Each may change the table's names, columns and meta, and returns notes on what it could not keep.
_WRITERS: dict[str, Callable[[Table, Path], list[str]]] = {
    ".fits": write_fits,
    ".fit": write_fits,
    ".vot": _write_votable,
    ".xml": _write_votable,
    ".votable": _write_votable,
    ".ecsv": write_ecsv,
    ".csv": partial(write_delimited, delimiter=","),
    ".tsv": partial(write_delimited, delimiter="\t"),
    ".tab": partial(write_delimited, delimiter="\t"),
    ".txt": write_spaced,
    ".dat": write_spaced,
}


def writer_for(name: str) -> Callable[[Table, Path], None]:
    """Return the function that writes a catalogue in the format that a name asks for."""
    path = Path(name.lower())
    if path.suffix in COMPRESSIONS:
        path = path.with_suffix("")
    if path.suffix not in _WRITERS:
        raise PrimaryBeamError(
            f"Cannot tell the format of {name}. End its name in {', '.join(_WRITERS)}."
        )

    def write(table: Table, hidden_path: Path) -> None:
        writer = _WRITERS[path.suffix]
        own = Table(table, copy=False)
        if writer not in (write_fits, write_ecsv):  # which alone can hold a SkyCoord or a Time
            own = represent_mixins_as_columns(own)
        decode_bytes(own)
        own.meta = dict(table.meta)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of units and keywords that the format lacks
                notes = writer(own, hidden_path)
        except (PrimaryBeamError, OSError):
            raise
        except Exception as error:  # each format's writer has its own
            other = ".csv" if path.suffix == ".ecsv" else ".ecsv"
            raise PrimaryBeamError(
                f"{name} cannot hold this table ({error}). End its name in {other}."
            ) from error
        warn(*notes)

    return write
