"""What only a measurement set's rows tell: its weights, and which observation saw which field."""

from collections import Counter
from collections.abc import Collection
from functools import cached_property, partial

import numpy as np

from .._images.blocks import slices
from .._types import Array
from .reading import AnyTable, read_table
from .subtables import Subtables
from .weights import MAX_ROWS_AT_ONCE, SummedWeights, natural_weights

_ID_COLUMNS = ("FIELD_ID", "DATA_DESC_ID", "OBSERVATION_ID")


def _count_rows(table: AnyTable) -> Counter[tuple[int, ...]]:
    """Return how many rows there are of each field, data description and observation."""
    columns = [table.column(name) for name in _ID_COLUMNS]
    counts: Counter[tuple[int, ...]] = Counter()
    for part in slices(columns[0].n_rows, MAX_ROWS_AT_ONCE):
        ids = np.array([column.values(part.start, part.stop) for column in columns])
        # Rows come in long runs, which are quicker to count than to sort.
        changes = np.flatnonzero(np.diff(ids).any(axis=0)) + 1
        starts = np.append(0, changes)
        lengths = np.diff(starts, append=ids.shape[1])
        for run_ids, length in zip(ids.T[starts].tolist(), lengths.tolist(), strict=True):
            counts[tuple(run_ids)] += length
    return counts


class MainTable:
    """A set's rows, read on first use. All the images of one run share it.

    Its methods raise `UnknownLayoutError` if no reader that is installed knows the table.
    """

    def __init__(self, subtables: Subtables) -> None:
        self.subtables = subtables
        self._wanted_fields: set[int] = set()
        self._wanted_windows: set[int] = set()
        self._summed: SummedWeights = {}
        self._summed_fields: set[int] = set()
        self._summed_windows: set[int] = set()

    def expect(self, fields: Collection[int], windows: Collection[int]) -> None:
        """Say that weights will be asked for, so that one pass sums them with all the others."""
        self._wanted_fields.update(fields)
        self._wanted_windows.update(windows)

    def _sum_wanted_weights(self, *, progress: bool) -> None:
        subtables = self.subtables
        sum_weights = partial(
            natural_weights,
            descriptions=subtables.data_descriptions,
            max_channels=max(len(window.ghz) for window in subtables.windows),
            fields=self._wanted_fields,
            windows=self._wanted_windows,
            progress=progress,
        )
        self._summed = read_table(subtables.path, subtables.path, sum_weights)
        self._summed_fields = set(self._wanted_fields)
        self._summed_windows = set(self._wanted_windows)

    def weights(
        self, fields: Collection[int], windows: Collection[int], *, progress: bool
    ) -> dict[int, Array]:
        """Return the natural weight of each channel of some windows, in some fields together."""
        self.expect(fields, windows)
        if not (set(fields) <= self._summed_fields and set(windows) <= self._summed_windows):
            self._sum_wanted_weights(progress=progress)
        by_window = {}
        for window in windows:
            total = np.zeros(len(self.subtables.windows[window].ghz))
            for field in fields:
                total += self._summed.get((field, window), 0)
            by_window[window] = total
        return by_window

    @cached_property
    def _row_counts(self) -> Counter[tuple[int, ...]]:
        return read_table(self.subtables.path, self.subtables.path, _count_rows)

    def rows_by_observation(
        self, fields: Collection[int], windows: Collection[int]
    ) -> Counter[int]:
        """Return how many rows each observation has of some fields in some windows."""
        descriptions = enumerate(self.subtables.data_descriptions)
        wanted_ids = {number for number, each in descriptions if each.window in windows}
        counts: Counter[int] = Counter()
        for (field, description_id, observation), count in self._row_counts.items():
            if field in fields and description_id in wanted_ids:
                counts[observation] += count
        return counts
