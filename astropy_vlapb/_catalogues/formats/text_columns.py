"""Turning a column's cells into numbers where that loses nothing, and otherwise into text."""

from contextlib import suppress

import numpy as np
from astropy.table import Column, MaskedColumn

from ..._limits import MEBIBYTE
from ..._types import Array

TEXT = np.dtypes.StringDType()  # in which each cell takes only its own room

_MAX_INTEGER_DIGITS = 18  # that 64 bits always hold
_BYTES_PER_CHARACTER = 4  # in an array of fixed width
_BYTES_PER_OBJECT = 64  # beside its characters
_NEGLIGIBLE_BYTES = 16 * MEBIBYTE


def _has_labels(cells: Array) -> bool:
    """Return whether reading cells as numbers would lose something, such as a leading zero."""
    lengths = np.strings.str_len(cells)
    has_leading_zero = np.strings.startswith(cells, "0") & (lengths > 1)
    is_label = np.strings.isdigit(cells) & (has_leading_zero | (lengths > _MAX_INTEGER_DIGITS))
    has_underscore = np.strings.find(cells, "_") >= 0  # Python would read 1_2 as 12
    return bool(is_label.any() or has_underscore.any())


def _numbers(cells: Array) -> Array | None:
    """Return cells as integers or else as floats, or None if any is neither."""
    with suppress(ValueError, OverflowError):
        integers = cells.astype(np.int64)
        # The sign of -00 degrees needs a float.
        if not np.strings.startswith(cells[integers == 0], "-").any():
            return integers
    with suppress(ValueError):
        return cells.astype(float)
    return None


def _compact_text(cells: Array) -> Array:
    """Return text of a fixed width, unless some long cells would make that wasteful."""
    lengths = np.strings.str_len(cells)
    width = int(lengths.max(initial=1))
    padded_bytes = _BYTES_PER_CHARACTER * width * len(cells)
    object_bytes = _BYTES_PER_OBJECT * len(cells) + int(lengths.sum())
    is_wasteful = padded_bytes > max(object_bytes, _NEGLIGIBLE_BYTES)
    return cells.astype(object if is_wasteful else f"U{width}")


def typed_column(cells: Array, name: str) -> Column:
    """Return integers or floats if every cell is one or is blank, and otherwise text."""
    is_blank = cells == ""
    values = None
    if not is_blank.all():
        values = _numbers(np.where(is_blank, "0", cells) if is_blank.any() else cells)
    if values is None or _has_labels(cells):
        return Column(_compact_text(cells), name, copy=False)
    if is_blank.any():
        return MaskedColumn(values, name, mask=is_blank, copy=False)
    return Column(values, name, copy=False)
