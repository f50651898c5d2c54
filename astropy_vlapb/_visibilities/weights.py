"""Each channel's natural weight, summed over the main table in little memory.

A channel's weight is the sum, over the rows that an imager would use, of the weights of its two
parallel correlations.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from .._images.blocks import slices
from .._progress import progress_bar
from .._types import Array
from .casacore_table import CasacoreColumn
from .reading import AnyTable
from .storage_managers import Column
from .subtables import DataDescription

# Each channel's weight, by the numbers of the field and the window.
SummedWeights = dict[tuple[int, int], Array]

MAX_ROWS_AT_ONCE = 2**18
_CELLS_AT_ONCE = 2**23
_MAX_CORRELATIONS = 4
_COLUMNS = ("FIELD_ID", "DATA_DESC_ID", "FLAG_ROW", "ANTENNA1", "ANTENNA2", "FLAG", "WEIGHT")
_NOT_USED = -1  # in place of a row's DATA_DESC_ID


class _Rows:
    """A range of the main table."""

    def __init__(self, columns: Mapping[str, Column | CasacoreColumn], rows: slice) -> None:
        self._columns = columns
        self._start = rows.start
        self._stop = rows.stop

    def __getitem__(self, name: str) -> Array:
        return self._columns[name].values(self._start, self._stop)

    def cells(self, name: str, description_ids: Array) -> dict[int, Array]:
        """Return the used rows' cells by DATA_DESC_ID, for each whose cells are all filled."""
        if name not in self._columns:
            return {}
        rows_by_id = defaultdict(list)
        cells_by_id = defaultdict(list)
        for rows, cells in self._columns[name].cells(self._start, self._stop):
            ids = description_ids[rows]
            for number in np.unique(ids[ids != _NOT_USED]).tolist():
                has_this_id = ids == number
                rows_by_id[number].append(rows[has_this_id])
                cells_by_id[number].append(cells[has_this_id])

        filled = {}
        for number, row_groups in rows_by_id.items():
            rows = np.concatenate(row_groups)
            if len(rows) != np.sum(description_ids == number):
                continue
            if len(row_groups) == 1:  # which is in order, and is not worth copying
                filled[number] = cells_by_id[number][0]
            else:
                filled[number] = np.concatenate(cells_by_id[number])[np.argsort(rows)]
        return filled


def _used_description_ids(rows: _Rows, fields: list[int], wanted_ids: list[int]) -> Array | None:
    """Return each row's DATA_DESC_ID, or _NOT_USED. It is None if no row is used."""
    is_used = np.isin(rows["FIELD_ID"], fields)
    if not is_used.any():
        return None
    description_ids = rows["DATA_DESC_ID"]
    is_used &= np.isin(description_ids, wanted_ids)
    is_used &= ~rows["FLAG_ROW"]
    is_used &= rows["ANTENNA1"] != rows["ANTENNA2"]
    if not is_used.any():
        return None
    return np.where(is_used, description_ids, _NOT_USED)


def _add_rows(
    sums: SummedWeights, rows: _Rows, description_ids: Array, descriptions: list[DataDescription]
) -> None:
    """Add the weights of the used rows to the sums of their fields and windows."""
    field_ids = rows["FIELD_ID"]
    flags = rows.cells("FLAG", description_ids)
    spectra = rows.cells("WEIGHT_SPECTRUM", description_ids)
    row_weights = rows.cells("WEIGHT", description_ids)
    for number in np.unique(description_ids[description_ids != _NOT_USED]).tolist():
        window, correlations = descriptions[number]
        first = correlations[0]
        last = correlations[-1]
        # As in tclean, a sample is lost if either correlation is flagged.
        is_kept = ~(flags[number][..., first] | flags[number][..., last])
        # Beside a WEIGHT_SPECTRUM, WEIGHT may be for a channel or for a window.
        weights = spectra[number] if number in spectra else row_weights[number][:, None]
        weight = np.nan_to_num(weights[..., first] + weights[..., last], posinf=0).clip(min=0)
        kept_weight = is_kept * weight
        field_of_row = field_ids[description_ids == number]
        for field in np.unique(field_of_row).tolist():
            total = kept_weight[field_of_row == field].sum(axis=0, dtype=float)
            sums[field, window] = sums.get((field, window), 0) + total


def natural_weights(
    table: AnyTable,
    *,
    descriptions: list[DataDescription],
    max_channels: int,
    fields: Collection[int],
    windows: Collection[int],
    progress: bool,
) -> SummedWeights:
    """Return the weights of some fields in some windows, from one pass through a main table."""
    columns = {name: table.column(name) for name in _COLUMNS}
    if "WEIGHT_SPECTRUM" in table.names:
        columns["WEIGHT_SPECTRUM"] = table.column("WEIGHT_SPECTRUM")
    wanted_ids = [
        number
        for number, description in enumerate(descriptions)
        if description.window in windows and description.parallel_correlations.size
    ]

    sums: SummedWeights = {}
    n_rows = columns["FIELD_ID"].n_rows
    cells_per_row = _MAX_CORRELATIONS * max_channels
    rows_at_once = min(MAX_ROWS_AT_ONCE, max(1, _CELLS_AT_ONCE // cells_per_row))
    with progress_bar(n_rows, wanted=progress) as advance:
        for part in slices(n_rows, rows_at_once):
            rows = _Rows(columns, part)
            description_ids = _used_description_ids(rows, list(fields), wanted_ids)
            if description_ids is not None:
                _add_rows(sums, rows, description_ids, descriptions)
            advance(part.stop - part.start)
    return sums
