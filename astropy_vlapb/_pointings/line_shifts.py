"""Quick interpolation between two grids that have the same cell and are hardly turned.

So it is for the pointings of most mosaics. A shift of each row and then of each column takes the
one grid to the other (Catmull & Smith 1980, Computer Graphics 14, 279), and a whole line shares its
weights. The little that the grids stretch along a line is left to the filter, as a drift.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from .._blocks import Box, box_shape, slices
from .._types import Array, DType
from .interpolation import (
    FILTER_REACH,
    ROWS_AT_ONCE,
    TAPS,
    Interpolator,
    RowFilter,
    pixels_for,
    tap_weights,
    windows,
)

MAX_MISALIGNMENT = 0.03  # of the grids, in radians or as a part of the cell
_MAX_DRIFT = 0.15  # in pixels; it adds at most a tenth to the error of a source four pixels wide
_BEYOND = 32  # pixels past a box, which its margin and the filter's blocks may take


def _middle(part: slice) -> float:
    return (part.start + part.stop - 1) / 2


def _numbers_around(box: Box) -> list[Array]:
    """Return the numbers of a box's rows and columns, and of all beyond that a pass may need."""
    numbers = []
    for part, other_length in zip(box, reversed(box_shape(box)), strict=True):
        beyond = _BEYOND + int(MAX_MISALIGNMENT * other_length)
        numbers.append(np.arange(part.start - beyond, part.stop + beyond))
    return numbers


def _runs_of(first_taps: Array) -> list[slice]:
    """Return the runs of lines that start at the same coefficient."""
    changes = np.flatnonzero(np.diff(first_taps)) + 1
    runs: list[slice] = []
    for start, stop in pairwise([0, *changes, first_taps.size]):
        runs += slices(stop, ROWS_AT_ONCE, start)
    return runs


class _Pass:
    """Interpolation along parallel lines of an image, at evenly spaced outputs on each.

    ``along`` holds the positions on one line of the outputs with some ``numbers``, which run past
    those that are ``wanted``. ``across`` holds on each line the position of the middle one.
    """

    def __init__(
        self, numbers: Array, along: Array, across: Array, wanted: slice, dtype: DType
    ) -> None:
        self._numbers = numbers
        self._n_outputs = wanted.stop - wanted.start
        self._along = along
        self._shifts = np.interp(across, along, numbers) - _middle(wanted)

        # Without the drift, the positions would be the shifted numbers plus this.
        offset = float(np.mean(along - numbers))
        starts = wanted.start + self._shifts + offset
        first_taps = np.floor(starts).astype(int) - 1
        last_tap = first_taps.max() + self._n_outputs - 1 + TAPS - 1
        self.source = pixels_for(int(first_taps.min()), int(last_tap))
        coefficients = np.arange(self.source.start + FILTER_REACH, self.source.stop - FILTER_REACH)
        self.drifts = np.interp(coefficients - offset, numbers, along - numbers - offset)
        self._filter = RowFilter(self.drifts, dtype)
        self._starts = starts - self.source.start
        self._first_taps = first_taps - coefficients[0]
        self._weights = np.array(tap_weights(starts % 1), dtype)

    def positions(self, numbers: Array, lines: Array) -> Array:
        """Return where some outputs are taken, on lines that are counted from the first."""
        shifts = np.interp(lines, np.arange(self._shifts.size), self._shifts)
        return np.asarray(np.interp(numbers + shifts, self._numbers, self._along))

    def nearest(self, planes: Array) -> Array:
        """Return the pixels that are nearest to the outputs, for planes with the lines as rows."""
        values = np.empty_like(planes[..., : self._n_outputs])
        firsts = np.rint(self._starts + self.drifts.min()).astype(int)
        for run in _runs_of(firsts):
            values[:, run] = planes[:, run, firsts[run.start] :][..., : self._n_outputs]
        # On the few lines that fall midway between pixels, the drift decides.
        midway = np.flatnonzero(np.rint(self._starts + self.drifts.max()) > firsts)[:, None]
        drifts = self.drifts[self._first_taps.min() + 1 :][: self._n_outputs]
        pixels = np.rint(self._starts[midway] + np.arange(self._n_outputs) + drifts).astype(int)
        values[:, midway[:, 0]] = planes[:, midway, pixels]
        return values

    def needed_for(self, outputs: slice) -> slice:
        """Return the pixels that some outputs need. Both are counted from the first."""
        first_tap = self._first_taps.min() + outputs.start
        last_tap = self._first_taps.max() + outputs.stop - 1 + TAPS - 1
        pixels = pixels_for(first_tap, last_tap)
        return slice(pixels.start + FILTER_REACH, pixels.stop + FILTER_REACH)

    def for_part(self, lines: slice, outputs: slice) -> Callable[[Array], Array]:
        """Return what takes some lines, as rows of the needed pixels, to columns of outputs."""
        start = self.needed_for(outputs).start
        n_outputs = outputs.stop - outputs.start
        first_taps = self._first_taps[lines] + outputs.start - start
        common_first = first_taps.max()
        weights = self._weights[:, lines]
        runs = _runs_of(first_taps)

        def interpolate(planes: Array) -> Array:
            n_planes, n_lines, n_pixels = planes.shape
            coefficients = np.empty((n_planes, n_pixels + common_first, n_lines), planes.dtype)
            for run in runs:  # each is moved by whole pixels, so that all start at the same tap
                moved = coefficients[:, common_first - first_taps[run.start] :, run]
                self._filter.write(planes[:, run], moved, start)
            taps = windows(coefficients[:, common_first:], TAPS)[:, :n_outputs]
            return np.asarray(np.einsum("potl,tl->pol", taps, weights))

        return interpolate


class LineShifts(Interpolator):
    """The interpolator for a box of another grid, which says itself what ``source`` it reads."""

    def __init__(
        self, box: Box, on_middle_row: Array, on_middle_column: Array, dtype: DType
    ) -> None:
        """It is given the image's columns and rows along two lines, by `line_shifts_for`."""
        rows, columns = self._box = box
        _, width = box_shape(box)
        row_numbers, column_numbers = _numbers_around(box)
        in_row = on_middle_row[:, columns.start - column_numbers[0] :][:, :width]
        centre = in_row[:, [(width - 1) // 2, width // 2]].mean(axis=1, keepdims=True)

        def middle_on(source_rows: Array) -> Array:
            """Return the columns at which the box's middle column crosses rows of the image."""
            return np.asarray(np.interp(source_rows, on_middle_column[1], on_middle_column[0]))

        self._second = _Pass(row_numbers, on_middle_column[1], in_row[1], rows, dtype)
        lines = np.arange(self._second.source.start, self._second.source.stop)
        on_one_line = on_middle_row[0] - middle_on(on_middle_row[1]) + centre[0]
        self._first = _Pass(column_numbers, on_one_line, middle_on(lines), columns, dtype)

        self.source = (self._second.source, self._first.source)

    def nearest(self, planes: Array) -> Array:
        return self._second.nearest(self._first.nearest(planes).mT).mT

    def follows(self, columns: Array, rows: Array, truth: Array, tolerance: float) -> bool:
        """Return whether it takes the values for some pixels at their true columns and rows."""
        source_rows = self._second.positions(rows, columns - self._box[1].start)
        source_columns = self._first.positions(columns, source_rows - self.source[0].start)
        error = np.abs([source_columns, source_rows] - truth).max()
        drift = max(np.abs(each.drifts).max() for each in (self._first, self._second))
        return bool(error <= tolerance and drift <= _MAX_DRIFT)

    def in_groups(self, planes: Array, count: int, part: Box) -> Iterator[Array]:
        rows, columns = part
        source_rows = self._second.needed_for(rows)
        along_rows = self._first.for_part(source_rows, columns)
        along_columns = self._second.for_part(columns, rows)
        needed = planes[:, source_rows, self._first.needed_for(columns)]
        for group in np.array_split(needed, count):
            yield along_columns(along_rows(group))


def line_shifts_for(
    locate: Callable[[Array, Array], Array], box: Box, dtype: DType
) -> LineShifts | None:
    """Return the shifts for a box, or None if it is near the edge of the sky.

    ``locate`` gives the image's columns and rows at those of the box's grid.
    """
    rows, columns = box
    row_numbers, column_numbers = _numbers_around(box)
    on_middle_row = locate(column_numbers, np.array(_middle(rows)))
    on_middle_column = locate(np.array(_middle(columns)), row_numbers)
    if np.isfinite(on_middle_row).all() and np.isfinite(on_middle_column).all():
        return LineShifts(box, on_middle_row, on_middle_column, dtype)
    return None
