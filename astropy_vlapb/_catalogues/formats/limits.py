"""Refusing a catalogue that would not fit in memory, before it is read."""

from ..._errors import PrimaryBeamError
from ..._limits import MAX_CATALOGUE_CELLS, MAX_ECSV_CELLS, MAX_ROWS, MEBIBYTE, check_limit

SPLIT_IT = "Split the catalogue, or read it with astropy and give the table to correct_catalogue."
MAX_CELL_LENGTH = 100_000  # characters, which Python's csv module can still read

# In an array of text, every cell takes the room of the longest.
_MAX_PADDED_BYTES = 512 * MEBIBYTE


def check_size(n_rows: int, n_columns: int, *, is_ecsv: bool = False) -> None:
    check_limit(n_rows, MAX_ROWS, "rows", SPLIT_IT)
    max_cells = min(MAX_CATALOGUE_CELLS, MAX_ECSV_CELLS) if is_ecsv else MAX_CATALOGUE_CELLS
    check_limit(n_rows * n_columns, max_cells, "cells", SPLIT_IT)


def check_padded_size(n_bytes: int, culprit: str) -> None:
    """Refuse text that a format would pad to a great size, naming its longest part."""
    if n_bytes > _MAX_PADDED_BYTES:
        raise PrimaryBeamError(
            f"{culprit}. This format makes every row as long as that, which would take "
            f"{n_bytes // MEBIBYTE:,} MiB. Shorten it, or use CSV."
        )
