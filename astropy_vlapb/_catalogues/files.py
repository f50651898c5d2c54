"""Reading and writing a catalogue in the format that its content or its name shows."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table, represent_mixins_as_columns

from .._blocks import slices
from .._errors import PrimaryBeamError, captured_warnings, deferred_warnings, warn
from .._files import (
    COMPRESSIONS,
    FITS_SIGNATURE,
    as_path,
    naming_in_errors,
    open_unpacked,
)
from .._io.columns import Origin, restate_unit
from .._io.fits_structure import locate_hdus
from .._io.header import printable
from .._io.text_cells import decode, is_in_a_legacy_encoding
from .._io.text_tables import check_text_size, ecsv_in, lines_of
from .._limits import (
    MAX_CATALOGUE_FITS_BYTES,
    MAX_CATALOGUE_ROWS,
    MAX_CATALOGUE_TEXT_BYTES,
    check_limit,
)
from .._types import PathLike
from .format_limits import (
    SPLIT_IT,
    check_padded_size,
    check_size,
    decode_bytes,
    escape_cells,
    holds_text,
    rename_columns,
    texts_in,
    with_texts,
)
from .places import has_positions
from .request import parse_request
from .sky_models import SUFFIXES, SkyModel, check_format_is_read
from .statements import check_meta, meta_lines
from .text import BYTES_PER_CHARACTER, Catalogue, read_text_catalogue, write_delimited, write_spaced

if TYPE_CHECKING:
    from .._types import ColumnNames

# --- Catalogues in astropy's ECSV.

_COLUMN_OF_HEADER = re.compile(r"#\s*-\s*\{?name:")
_HEADER_LINE = re.compile(r"#(?: |\s*$)")
_CELLS_AT_ONCE = 1_000_000
# Astropy's reader takes these for the ends of lines or for comments, or strips them.
_LOST_AS_PLAIN_TEXT = re.compile("[\0-\x1f\x85\u2028\u2029]|^[#\\s]|\\s$")
_LOST_IN_A_NAME = re.compile("[\0-\x1f\x85\u2028\u2029]")


def _read_ecsv(lines: list[str]) -> Table:
    rows = list(dropwhile(lambda line: line.startswith("#"), lines))
    header = lines[: len(lines) - len(rows)]
    n_columns = sum(bool(_COLUMN_OF_HEADER.match(line)) for line in header)
    check_size(sum(map(bool, rows[1:])), n_columns)
    lengths = [len(row) for row in rows] or [0]
    excess = max(lengths) * len(lengths) - sum(lengths)
    if not any("subtype: json" in line for line in header):  # whose cells are not padded
        number = len(header) + lengths.index(max(lengths)) + 1
        culprit = f"Line {number} has {max(lengths):,} characters"
        check_padded_size(BYTES_PER_CHARACTER * excess, culprit)

    table = Table.read(lines, format="ascii.ecsv")
    check_meta(table)
    n_skipped = sum(row.lstrip().startswith("#") for row in rows)
    if n_skipped:
        warn(
            f"{n_skipped} line(s) among the rows start with #, and are left out as comments. To "
            "keep one, put its first cell in quotation marks."
        )
    return table


def _keep_texts_whole(table: Table) -> None:
    """Store awkward text as objects, which ECSV writes in JSON."""
    for name in table.colnames:
        column = table[name]
        if holds_text(column) and any(map(_LOST_AS_PLAIN_TEXT.search, texts_in(column))):
            table.replace_column(name, with_texts(column, list(texts_in(column))), copy=False)


def _text_of_rows(table: Table, *, with_header: bool) -> str:
    stream = io.StringIO(newline="")
    table.write(stream, format="ascii.ecsv")
    lines = stream.getvalue().split("\n")
    names_at = next(index for index, line in enumerate(lines) if not _HEADER_LINE.match(line))
    if lines[names_at].startswith("#"):  # then the first name needs quotation marks
        name = table.colnames[0]
        lines[names_at] = f'"{name}"' + lines[names_at].removeprefix(name)
    return "\n".join(lines if with_header else lines[names_at + 1 :])


def _write_ecsv(table: Table, path: Path) -> None:
    rename_columns(table, _LOST_IN_A_NAME, "ECSV")
    for name in table.colnames:  # older readers strip the names, and then miss them in the header
        if name.strip() not in ("", *table.colnames):
            table.rename_column(name, name.strip())
    _keep_texts_whole(table)
    # Astropy holds all that it writes in memory, several times over.
    parts = slices(max(len(table), 1), _CELLS_AT_ONCE // len(table.columns) + 1)
    with path.open("w", encoding="utf-8", newline="") as stream:
        for rows in parts:
            stream.write(_text_of_rows(table[rows], with_header=rows.start == 0))


# --- Catalogues as FITS tables.

_NOT_PRINTABLE_ASCII = re.compile(r"[^ -~]")

_MAX_NAME_LENGTH = 68  # which fills a card
_BIT_ARRAY = re.compile(r"(\d+)X")


def _check_size(header: fits.Header) -> None:
    n_rows = header["NAXIS2"]
    check_limit(n_rows, MAX_CATALOGUE_ROWS, "rows", SPLIT_IT)
    # Each bit of an array of flags takes a byte in memory.
    bit_arrays = [_BIT_ARRAY.match(str(form)) for form in header["TFORM*"].values()]
    n_flags = n_rows * sum(int(match[1]) for match in bit_arrays if match)
    check_limit(n_flags, MAX_CATALOGUE_FITS_BYTES, "flags", SPLIT_IT)


def _read_fits(path: Path, stream: BinaryIO) -> Table:
    stored = locate_hdus(stream, str(path), max_bytes=MAX_CATALOGUE_FITS_BYTES)
    numbers = [number for number, hdu in enumerate(stored) if "TFIELDS" in hdu.header]
    if not numbers:
        raise PrimaryBeamError(
            "This holds no table. Give the catalogue first, and the image with --image."
        )
    _check_size(stored[numbers[0]].header)
    with fits.open(path, memmap=False) as hdus:
        table = Table.read(hdus[numbers[0]], unit_parse_strict="silent")
        for stated in hdus[numbers[0]].columns:
            if stated.name in table.colnames and isinstance(table[stated.name], Column):
                restate_unit(table[stated.name], stated.unit or "")
    if len(numbers) > 1:
        warn(f"Only the first of its {len(numbers)} tables is read. Save each on its own.")
    return table


def _with_fixed_widths(table: Table) -> None:
    """Pad each column of text to its longest cell, as FITS requires."""
    n_bytes = 0
    for name in table.colnames:
        column = table[name]
        if not holds_text(column) or column.dtype.kind == "S":
            continue
        texts = list(texts_in(column))
        longest = max(texts, key=len, default="")
        n_bytes += len(longest) * len(texts)
        if longest:
            culprit = f"Row {texts.index(longest) + 1} has {len(longest):,} characters"
            check_padded_size(n_bytes, f"{culprit} under {name!r}")
        table.replace_column(name, with_texts(column, texts, f"S{len(longest) or 1}"), copy=False)


def _write_fits(table: Table, path: Path) -> None:
    rename_columns(table, _NOT_PRINTABLE_ASCII, "FITS", _MAX_NAME_LENGTH)
    escape_cells(table, _NOT_PRINTABLE_ASCII, "FITS")
    _with_fixed_widths(table)
    for key in ("comments", "HISTORY"):
        if key in table.meta:
            table.meta[key] = [printable(line) for line in meta_lines(table, key)]
    with path.open("wb") as stream:
        table.write(stream, format="fits")


# --- Choosing among the formats.

_BYTES_THAT_SHOW_THE_FORMAT = 2000
_LINES_THAT_SHOW_THE_FORMAT = 2000
# Layouts of text that astropy reads, each by what its header starts with.
_LAYOUTS = {
    "ipac": re.compile(r"\A(?:\\.*\n|\s*\n)*(?:\|.*\|\s*\n){2,4} +[^|\s][^|\n]*$", re.MULTILINE),
    "sextractor": re.compile(r"\A\s*#\s+1 \w+.*\n#\s+\d+ \w"),
    "mrt": re.compile(r"^Byte-by-byte Description of file", re.MULTILINE | re.IGNORECASE),
}


def _with_last_lines(table: Table, lines: list[str]) -> Catalogue:
    """Return a table whose rows are the last of some lines, but for comments and empty ones."""
    filled = [number for number, line in enumerate(lines, 1) if line.lstrip()[:1] not in "#"]
    has_a_line_each = len(table) <= len(filled)
    return Catalogue(
        table, Origin(np.array(filled[len(filled) - len(table) :]) if has_a_line_each else None)
    )


def _read_text(raw: bytes, columns: ColumnNames | None) -> Catalogue:
    lines = lines_of(decode(raw), 2 * MAX_CATALOGUE_ROWS, partial(check_size, n_columns=1))
    if is_in_a_legacy_encoding(raw):
        warn(
            "It is not in UTF-8, so it is read as Western European (Windows-1252). If letters in "
            "its names come out wrong, save it as UTF-8."
        )
    if ecsv := ecsv_in(lines):
        return _with_last_lines(_read_ecsv(ecsv), lines)
    start = "\n".join(lines[:_LINES_THAT_SHOW_THE_FORMAT])
    for layout, signature in _LAYOUTS.items():
        if signature.search(start):
            filled = [line for line in lines if line.strip()]
            table = Table.read(filled, format=f"ascii.{layout}", guess=False)
            return _with_last_lines(table, lines)
    return read_text_catalogue(lines, partial(has_positions, parse_request(columns)))


def _read(path: Path, columns: ColumnNames | None) -> Catalogue:
    with open_unpacked(path) as stream:
        start = stream.read(_BYTES_THAT_SHOW_THE_FORMAT)
        stream.seek(0)
        if start.startswith(FITS_SIGNATURE):
            return Catalogue(_read_fits(path, stream), Origin())
        raw = stream.read(MAX_CATALOGUE_TEXT_BYTES + 1)
    check_text_size(raw, MAX_CATALOGUE_TEXT_BYTES, SPLIT_IT)
    if b"<VOTABLE" in start.upper():
        from .votable import read_votable

        return Catalogue(read_votable(raw), Origin())
    return _read_text(raw, columns)


def read_catalogue(source: PathLike, columns: ColumnNames | None) -> Catalogue:
    """Return the table in a file, and warn of anything left out or guessed.

    In text, the user's ``columns`` help to find the header.
    """
    path = as_path(source)
    check_format_is_read(path)
    with (
        naming_in_errors(path, "Give a FITS table, a VOTable or text."),
        captured_warnings() as doubts,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")  # astropy's remarks on the form of units and cards
        catalogue = _read(path, columns)
    warn(*(f"{path}: {doubt}" for doubt in doubts))
    return catalogue


def _write_votable(table: Table, path: Path) -> None:
    from .votable import write_votable

    write_votable(table, path)


# Each may change the table's names, columns and meta, and warns of what it could not keep.
_WRITERS: dict[str, Callable[[Table, Path], None]] = {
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


def writer_for(name: str) -> Callable[..., None]:
    """Return the function that writes a catalogue in the format that a name asks for.

    A table that was read from a sky model goes back into that, if the name is one of text.
    """
    path = Path(name.lower())
    if path.suffix in COMPRESSIONS:
        path = path.with_suffix("")
    check_format_is_read(Path(path.name))
    unknown = PrimaryBeamError(
        f"Cannot tell the format of {name}. End its name in {', '.join(_WRITERS)}."
    )
    if path.suffix not in (*_WRITERS, *SUFFIXES):
        raise unknown

    def write(table: Table, hidden_path: Path, sky_model: SkyModel | None = None) -> None:
        if sky_model and path.suffix in SUFFIXES:
            sky_model.write(table, hidden_path)
            return
        if path.suffix not in _WRITERS:
            raise unknown
        writer = _WRITERS[path.suffix]
        own = Table(table, copy=False)
        if writer not in (_write_fits, _write_ecsv):  # which alone can hold a SkyCoord or a Time
            own = represent_mixins_as_columns(own)
        decode_bytes(own)
        own.meta = dict(table.meta)
        try:
            with deferred_warnings(), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of units and keywords that the format lacks
                writer(own, hidden_path)
        except (PrimaryBeamError, OSError):
            raise
        except Exception as error:  # each format's writer has its own
            other = ".csv" if path.suffix == ".ecsv" else ".ecsv"
            raise PrimaryBeamError(
                f"{name} cannot hold this table ({error}). End its name in {other}."
            ) from error

    return write
