"""Finding the cells of text that a format cannot hold as they are, and escaping them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from ..._errors import listing
from ..._images.blocks import slices
from ..cells import mask_of, text_of, values_of

if TYPE_CHECKING:
    from ..._types import TableColumn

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


def escape_cells(table: Table, forbidden: re.Pattern[str], format_name: str) -> list[str]:
    """Escape the forbidden characters in a table's cells, and return a note if there are any."""
    changed = []
    for name in table.colnames:
        column = table[name]
        if holds_text(column) and any(map(forbidden.search, texts_in(column))):
            texts = [escaped(text, forbidden) for text in texts_in(column)]
            table.replace_column(name, with_texts(column, texts), copy=False)
            changed.append(name)
    if not changed:
        return []
    return [
        f"{format_name} cannot hold some characters in {listing(changed)}, so they are written as "
        r"escapes such as \n or \xe9. To keep them as they are, end the output's name in .ecsv."
    ]


def rename_columns(
    table: Table, forbidden: re.Pattern[str], format_name: str, max_length: int | None = None
) -> list[str]:
    """Give each column a name that a format can hold, and return a note on any change."""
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
    if not changes:
        return []
    return [
        f"{format_name} cannot hold some of the columns' names, so {listing(changes)}. To keep "
        "them, end the output's name in .csv."
    ]
