"""Catalogues as FITS tables."""

import re
from pathlib import Path
from typing import BinaryIO

from astropy.io import fits
from astropy.table import Table

from ..._errors import PrimaryBeamError
from ..._images.header import printable
from ..._images.stored.fits_structure import locate_hdus
from ..._limits import MAX_CATALOGUE_FITS_BYTES, MAX_ROWS, check_limit
from ..statements import meta_lines
from .limits import SPLIT_IT, check_padded_size
from .safe_text import escape_cells, holds_text, rename_columns, texts_in, with_texts

_NOT_PRINTABLE_ASCII = re.compile(r"[^ -~]")

_MAX_NAME_LENGTH = 68  # which fills a card
_BIT_ARRAY = re.compile(r"(\d+)X")


def _check_size(header: fits.Header) -> None:
    n_rows = header["NAXIS2"]
    check_limit(n_rows, MAX_ROWS, "rows", SPLIT_IT)
    # Each bit of an array of flags takes a byte in memory.
    bit_arrays = [_BIT_ARRAY.match(str(form)) for form in header["TFORM*"].values()]
    n_flags = n_rows * sum(int(match[1]) for match in bit_arrays if match)
    check_limit(n_flags, MAX_CATALOGUE_FITS_BYTES, "flags", SPLIT_IT)


def read_fits(path: Path, stream: BinaryIO) -> tuple[Table, list[str]]:
    stored = locate_hdus(stream, str(path), max_bytes=MAX_CATALOGUE_FITS_BYTES)
    numbers = [number for number, hdu in enumerate(stored) if "TFIELDS" in hdu.header]
    if not numbers:
        raise PrimaryBeamError(
            "This holds no table. Give the catalogue first, and the image with --image."
        )
    _check_size(stored[numbers[0]].header)
    with fits.open(path, memmap=False) as hdus:
        table = Table.read(hdus[numbers[0]], unit_parse_strict="silent")
    if len(numbers) == 1:
        return table, []
    return table, [f"Only the first of its {len(numbers)} tables is read. Save each on its own."]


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


def write_fits(table: Table, path: Path) -> list[str]:
    notes = rename_columns(table, _NOT_PRINTABLE_ASCII, "FITS", _MAX_NAME_LENGTH)
    notes += escape_cells(table, _NOT_PRINTABLE_ASCII, "FITS")
    _with_fixed_widths(table)
    for key in ("comments", "HISTORY"):
        if key in table.meta:
            table.meta[key] = [printable(line) for line in meta_lines(table, key)]
    with path.open("wb") as stream:
        table.write(stream, format="fits")
    return notes
