"""Reading and writing a catalogue in the format that its content or its name shows."""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.table import Table

from .._errors import PrimaryBeamError
from .._files import COMPRESSIONS, FITS_SIGNATURE, as_path, explaining_os_errors, open_unpacked
from .._images.header import printable
from .._images.stored.fits_structure import locate_hdus
from .._limits import GIBIBYTE, MAX_CATALOGUE_TEXT_BYTES
from .._types import PathLike
from .columns import bare, position_pair, requested_words
from .text_reader import read_text_catalogue
from .text_writer import write_delimited, write_spaced

if TYPE_CHECKING:
    from .._types import ColumnNames, TableColumn

Writer = Callable[[Table, Path], None]

_BYTES_THAT_SHOW_THE_FORMAT = 2000


def _has_positions(requested: list[str], headings: list[str]) -> bool:
    """Return whether headings hold the positions that the user names, or else the usual ones."""
    named = {bare(word.partition("=")[2]) for word in requested if "=" in word}
    if named:
        return named <= {bare(heading) for heading in headings}
    return position_pair(headings) is not None


def _read_fits(path: Path, stream: BinaryIO) -> Table:
    if not any("TFIELDS" in hdu.header for hdu in locate_hdus(stream, str(path))):
        raise PrimaryBeamError(
            "This holds no table. Give the catalogue first, and the image with --image."
        )
    with fits.open(path, memmap=False) as hdus:
        return Table.read(hdus, unit_parse_strict="silent")


def _read(path: Path, columns: ColumnNames | None) -> Table:
    with open_unpacked(path) as stream:
        start = stream.read(_BYTES_THAT_SHOW_THE_FORMAT)
        stream.seek(0)
        if start.startswith(FITS_SIGNATURE):
            return _read_fits(path, stream)
        raw = stream.read(MAX_CATALOGUE_TEXT_BYTES + 1)
    if len(raw) > MAX_CATALOGUE_TEXT_BYTES:
        raise PrimaryBeamError(
            f"It is over the limit of {MAX_CATALOGUE_TEXT_BYTES // GIBIBYTE} GiB for text. Save it "
            "as FITS."
        )
    if b"<VOTABLE" in start.upper():
        return Table.read(io.BytesIO(raw), format="votable", table_id=0, use_names_over_ids=True)
    return read_text_catalogue(raw, partial(_has_positions, requested_words(columns)))


def read_catalogue(source: PathLike, columns: ColumnNames | None) -> Table:
    """Return the table in a file. In text, the user's ``columns`` help to find the header."""
    path = as_path(source)
    try:
        with explaining_os_errors("read", path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # astropy's remarks on the form of units and cards
            return _read(path, columns)
    except PrimaryBeamError as error:
        if str(path) in str(error):
            raise
        raise PrimaryBeamError(f"{path}: {error}") from error
    except Exception as error:  # each format's reader has its own
        raise PrimaryBeamError(f"{path}: {error} Give a FITS table, a VOTable or text.") from error


def _holds_text_objects(column: TableColumn) -> bool:
    """Return whether a column is text of any length, as a VOTable's comes."""
    is_of_objects = getattr(column, "dtype", None) == np.dtype(object)
    return is_of_objects and (len(column) == 0 or isinstance(column[0], str))


def _write_fits(table: Table, path: Path) -> None:
    table = Table(table, copy=False)
    for name in table.colnames:
        if _holds_text_objects(table[name]):
            table[name] = table[name].astype(str)
    meta = table.meta.copy()
    for key in ("comments", "HISTORY"):
        if key in meta:
            meta[key] = [printable(line) for line in meta[key]]
    table.meta = meta
    with path.open("wb") as stream:
        table.write(stream, format="fits")


def _write_votable(table: Table, path: Path) -> None:
    table = Table(table, copy=False)
    # A VOTable has no history, so the record goes into its description.
    lines = [table.meta.get("description", ""), *table.meta.get("HISTORY", ())]
    table.meta = table.meta | {"description": "\n".join(line for line in lines if line)}
    with path.open("wb") as stream:
        table.write(stream, format="votable")


def _write_ecsv(table: Table, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        table.write(stream, format="ascii.ecsv")


_WRITERS: dict[str, Writer] = {
    ".fits": _write_fits,
    ".fit": _write_fits,
    ".vot": _write_votable,
    ".xml": _write_votable,
    ".votable": _write_votable,
    ".ecsv": _write_ecsv,
    ".csv": partial(write_delimited, delimiter=","),
    ".tsv": partial(write_delimited, delimiter="\t"),
    ".tab": partial(write_delimited, delimiter="\t"),
    ".txt": write_spaced,
    ".dat": write_spaced,
}


def writer_for(name: str) -> Writer:
    """Return the function that writes a catalogue in the format that a name asks for."""
    path = Path(name.lower())
    if path.suffix in COMPRESSIONS:
        path = path.with_suffix("")
    if path.suffix not in _WRITERS:
        raise PrimaryBeamError(
            f"Cannot tell the format of {name}. End its name in {', '.join(_WRITERS)}."
        )

    def write(table: Table, hidden_path: Path) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of units and keywords that the format lacks
                _WRITERS[path.suffix](table, hidden_path)
        except PrimaryBeamError:
            raise
        except (TypeError, ValueError) as error:
            raise PrimaryBeamError(
                f"{name} cannot hold this table ({error}). End its name in .ecsv."
            ) from error

    return write
