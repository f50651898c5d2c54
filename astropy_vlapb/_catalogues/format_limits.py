"""What a catalogue's format cannot hold: tables that are too large, and some characters."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from .._blocks import slices
from .._errors import PrimaryBeamError, listing, warn
from .._io.columns import mask_of, text_of, values_of
from .._limits import MAX_CATALOGUE_CELLS, MAX_CATALOGUE_ROWS, MEBIBYTE, check_limit

if TYPE_CHECKING:
    from .._types import TableColumn

SPLIT_IT = "Split the catalogue, or read it with astropy and give the table to correct_catalogue."
MAX_CELL_LENGTH = 131_072  # characters, which Python's csv module can still read

# In an array of text, every cell takes the room of the longest.
_MAX_PADDED_BYTES = 8192 * MEBIBYTE


def check_size(n_rows: int, n_columns: int) -> None:
    check_limit(n_rows, MAX_CATALOGUE_ROWS, "rows", SPLIT_IT)
    check_limit(n_rows * n_columns, MAX_CATALOGUE_CELLS, "cells", SPLIT_IT)


def check_padded_size(n_bytes: int, culprit: str) -> None:
    """Refuse text that a format would pad to a great size, naming its longest part."""
    if n_bytes > _MAX_PADDED_BYTES:
        raise PrimaryBeamError(
            f"{culprit}. This format makes every row as long as that, which would take "
            f"{n_bytes // MEBIBYTE:,} MiB. Shorten it, or use CSV."
        )


# --- Finding the cells of text that a format cannot hold as they are, and escaping them.

_ROWS_AT_ONCE = 20_000


def holds_text(column: TableColumn) -> bool:
    """Return whether a column has one text in each row, of a fixed width or of any length."""
    if not isinstance(column, Column) or column.ndim != 1:
        return False
    if column.dtype.kind == "O":
        return all(isinstance(cell, str | bytes) for cell in values_of(column))
    return bool(column.dtype.kind in "SU")


def texts_in(column: TableColumn) -> Iterator[str]:
    values = values_of(column)
    for rows in slices(len(values), _ROWS_AT_ONCE):
        yield from map(text_of, values[rows].tolist())


def with_texts(column: TableColumn, texts: list[str], dtype: str = "O") -> Column:
    """Return a column with other texts, and its own name, mask and description."""
    facts = {key: getattr(column, key) for key in ("name", "unit", "description", "meta")}
    if mask_of(column).any():
        return MaskedColumn(np.array(texts, dtype), mask=mask_of(column), **facts)
    return Column(np.array(texts, dtype), **facts)


def decode_bytes(table: Table) -> None:
    """Turn columns of bytes that are not ASCII into text, which every writer takes."""
    for name in table.colnames:
        column = table[name]
        is_bytes = holds_text(column) and column.dtype.kind == "S"
        if is_bytes and not values_of(column).tobytes().isascii():
            table.replace_column(name, with_texts(column, list(texts_in(column))), copy=False)


def escaped(text: str, forbidden: re.Pattern[str]) -> str:
    r"""Return text with its forbidden characters written as Python does, such as \n and \xe9."""
    return forbidden.sub(lambda match: ascii(match[0])[1:-1], text)


def escape_cells(table: Table, forbidden: re.Pattern[str], format_name: str) -> None:
    """Escape the forbidden characters in a table's cells, and warn if there are any."""
    changed = []
    for name in table.colnames:
        column = table[name]
        if holds_text(column) and any(map(forbidden.search, texts_in(column))):
            texts = [escaped(text, forbidden) for text in texts_in(column)]
            table.replace_column(name, with_texts(column, texts), copy=False)
            changed.append(name)
    if changed:
        warn(
            f"{format_name} cannot hold some characters in {listing(changed)}, so they are written "
            "as "
            r"escapes such as \n or \xe9. To keep them as they are, end the output's name in .ecsv."
        )


def rename_columns(
    table: Table, forbidden: re.Pattern[str], format_name: str, max_length: int | None = None
) -> None:
    """Give each column a name that a format can hold, and warn of any change."""
    changes = []
    for number, name in enumerate(table.colnames, start=1):
        new_name = escaped(name, forbidden)
        if max_length and len(new_name) > max_length:
            # The end tells a corrected column from its original, and the number keeps it unique.
            middle = f"_{number}_"
            kept = (max_length - len(middle)) // 2
            new_name = new_name[:kept] + middle + new_name[-kept:]
        if new_name != name:
            table.rename_column(name, new_name)
            changes.append(f"column {number} is now {new_name!r}")
    if changes:
        warn(
            f"{format_name} cannot hold some of the columns' names, so {listing(changes)}. To keep "
            "them, end the output's name in .csv."
        )
