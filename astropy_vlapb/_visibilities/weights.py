"""Each channel's natural weight, summed over the main table in little memory."""

from collections.abc import Collection

import numpy as np

from .._progress import progress_bar
from .._types import Array
from .columns import Column, Table
from .subtables import Subtables

_CELLS_AT_ONCE = 1 << 23
_MAX_ROWS_AT_ONCE = 1 << 18


class _Rows:
    """A range of the main table."""

    def __init__(self, columns: dict[str, Column], start: int, stop: int) -> None:
        self._columns, self._range = columns, (start, stop)

    def __getitem__(self, name: str) -> Array:
        return self._columns[name].values(*self._range)

    def cells(self, name: str, descriptions: Array, wanted: list[int]) -> dict[int, Array]:
        """Return the cells of each DATA_DESC_ID, in row order, if they are all filled."""
        parts: dict[int, list[tuple[Array, Array]]] = {number: [] for number in wanted}
        for rows, values in (
            self._columns[name].cells(*self._range) if name in self._columns else ()
        ):
            own = descriptions[rows]
            for number in np.intersect1d(own, wanted).tolist():
                parts[number].append((rows[own == number], values[own == number]))
        found = {}
        for number, groups in parts.items():
            if sum(len(rows) for rows, _ in groups) == np.sum(descriptions == number):
                rows, values = (
                    groups[0]
                    if len(groups) == 1
                    else map(np.concatenate, zip(*groups, strict=True))
                )
                found[number] = values if len(groups) == 1 else values[np.argsort(rows)]
        return found


def _add(sums: dict[int, Array], rows: _Rows, descriptions: Array, tables: Subtables) -> None:
    wanted = np.unique(descriptions[descriptions >= 0]).tolist()
    flags, spectra, weights = (
        rows.cells(name, descriptions, wanted) for name in ("FLAG", "WEIGHT_SPECTRUM", "WEIGHT")
    )
    for number in wanted:
        window, hands = tables.descriptions[number]
        # As in tclean, a sample is lost if either hand is flagged.
        kept = ~(flags[number][..., hands[0]] | flags[number][..., hands[-1]])
        weight = spectra[number] if number in spectra else weights[number][:, None]
        weight = np.nan_to_num(weight[..., hands[0]] + weight[..., hands[-1]], posinf=0).clip(0)
        sums[window] += (kept * weight).sum(axis=0, dtype=float)


def natural_weights(
    tables: Subtables, fields: Collection[int], windows: Collection[int], progress: bool
) -> dict[int, Array]:
    """Return each window's weights. NotImplementedError says that the main table cannot be read."""
    table = Table(tables.path)
    names = ["FIELD_ID", "DATA_DESC_ID", "FLAG_ROW", "ANTENNA1", "ANTENNA2", "FLAG", "WEIGHT"]
    columns = {name: table.column(name) for name in names}
    if "WEIGHT_SPECTRUM" in table.names:  # with it, WEIGHT may be for a channel or for a window
        columns["WEIGHT_SPECTRUM"] = table.column("WEIGHT_SPECTRUM")
    sums = {window: np.zeros(len(tables.windows[window].ghz)) for window in windows}
    wanted = [
        n for n, (window, hands) in enumerate(tables.descriptions) if window in sums and len(hands)
    ]
    widest = max(len(window.ghz) for window in tables.windows)
    total, step = (
        columns["FIELD_ID"].n_rows,
        min(_MAX_ROWS_AT_ONCE, max(1, _CELLS_AT_ONCE // (4 * widest))),
    )
    with progress_bar(total, wanted=progress) as advance:
        for start in range(0, total, step):
            rows = _Rows(columns, start, min(start + step, total))
            used = np.isin(rows["FIELD_ID"], list(fields))
            if used.any():
                descriptions = rows["DATA_DESC_ID"]
                used &= np.isin(descriptions, wanted) & ~rows["FLAG_ROW"]
                used &= rows["ANTENNA1"] != rows["ANTENNA2"]
            if used.any():
                _add(sums, rows, np.where(used, descriptions, -1), tables)
            advance(len(used))
    return sums
