"""Any range of rows of a CASA table's numeric column, from the files of its storage manager.

casa-formats-io describes the table. Its own reading takes whole columns, which for a large set do
not fit in memory. The layouts are those that casacore's storage managers write, and
``tests/io/test_casa_tables.py`` holds each against casacore itself.

Numbers are in the table's byte order, and booleans are bits, the lowest first. An *object* is
stored as its length, its class's name (a length and the letters), a version, and its fields. The
length counts itself. A magic number comes before an object that is not inside another.

A *Block* is an object whose fields are a count and that many integers, of 4 or 8 bytes.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from .._blocks import ceil_divide, whole
from .._types import Array
from .casa_tiles import TiledArray, numpy_order
from .pixels import BITS_PER_BYTE, SharedFile

if TYPE_CHECKING:
    from casa_formats_io.casa_low_level_io.table import CASATable

_VALUE_TYPES = {
    "bool": "?",
    "short": "i2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}
_INT = 4  # bytes
_LONG = 8
_MAGIC = 4
_FILE_HEADER = 512  # bytes before the first bucket

# Groups of rows, counted from the start of the range, with their cells, which have one shape.
Cells = Iterator[tuple[Array, Array]]


def _object_header_size(class_name: str) -> int:
    """Return the bytes before an object's first field."""
    length = name_length = version = _INT
    return length + name_length + len(class_name) + version


class Column(ABC):
    """One column, in one of casacore's storage managers."""

    n_rows: int

    def __init__(self, folder: Path, table: CASATable, index: int) -> None:
        columns = table.column_set.columns
        description = table.desc.column_description[index]
        manager_number = columns[index].data.seqnr
        self._manager = table.column_set.data_managers[manager_number]
        self._path = folder / f"table.f{manager_number}"
        # A manager may hold several columns, and this is the column's place among them.
        self._place = sum(column.data.seqnr == manager_number for column in columns[:index])
        self._cell_shape = columns[index].data.shape[::-1]
        self._byte_order = ">" if self._manager.big_endian else "<"
        self._dtype = np.dtype(self._byte_order + _VALUE_TYPES[description.value_type])
        # Other cells are arrays of any shape, which are kept in a file of their own.
        self._is_direct = description.is_direct or not description.ndim

    @abstractmethod
    def cells(self, start: int, stop: int) -> Cells:
        """Yield the rows that hold something, in groups."""

    def values(self, start: int, stop: int) -> Array:
        """Return a column of single numbers."""
        return np.concatenate([values for _, values in self.cells(start, stop)])


class _BucketColumn(Column):
    """A column whose file is a header and then buckets of one size, each with a range of rows."""

    _first_rows: Array  # of each range, and then the number of rows
    _buckets: Array  # which bucket holds each range
    _bytes_before_array: int

    @abstractmethod
    def _read_bucket(self, stream: BinaryIO, n_rows: int, wanted: slice) -> Array:
        """Return some rows of the bucket at the stream's position: cells, or else their offsets."""

    def _seek_bucket(self, stream: BinaryIO, bucket: int) -> None:
        stream.seek(_FILE_HEADER + bucket * self._manager.bucket_size)

    def _decode(self, stored: bytes, count: int) -> Array:
        """Return the first values in some bytes."""
        if self._dtype.kind != "b":
            return np.frombuffer(stored, self._dtype, count)
        packed = np.frombuffer(stored, "u1", ceil_divide(count, BITS_PER_BYTE))
        return np.unpackbits(packed, count=count, bitorder="little").view(bool)

    def _read_values(self, stream: BinaryIO, count: int) -> Array:
        return self._decode(stream.read(count * self._dtype.itemsize), count)

    def _integers(self, stored: bytes, start: int, count: int, size: int = _INT) -> Array:
        return np.frombuffer(stored, f"{self._byte_order}i{size}", count, start).astype(np.int64)

    def _integer(self, stored: bytes, start: int, size: int = _INT) -> int:
        return int(self._integers(stored, start, 1, size).item())

    def _block(self, stored: bytes, start: int) -> tuple[Array, int]:
        """Return the integers of a Block, and the position after it."""
        length = self._integer(stored, start)
        count = self._integer(stored, start + _object_header_size("Block"))
        before_items = _object_header_size("Block") + _INT
        item_size = (length - before_items) // count if count else _INT
        return self._integers(stored, start + before_items, count, item_size), start + length

    def _indirect_arrays(self, offsets: Array) -> Cells:
        """Yield the arrays at some offsets in the file "table.fNi", where 0 means an empty cell.

        Each is its number of axes, their lengths with the fastest first, and its values.
        """
        rows_by_shape = defaultdict(list)
        arrays_by_shape = defaultdict(list)
        with self._path.with_name(f"{self._path.name}i").open("rb") as stream:
            for row in np.flatnonzero(offsets):
                stream.seek(offsets[row] + self._bytes_before_array)
                ndim = self._integer(stream.read(_INT), 0)
                shape = numpy_order(self._integers(stream.read(_INT * ndim), 0, ndim))
                rows_by_shape[shape].append(row)
                arrays_by_shape[shape].append(self._read_values(stream, prod(shape)).reshape(shape))
        for shape, rows in rows_by_shape.items():
            yield np.array(rows), np.array(arrays_by_shape[shape])

    def cells(self, start: int, stop: int) -> Cells:
        first, last = np.searchsorted(self._first_rows, [start, stop - 1], side="right") - 1
        parts = []
        with self._path.open("rb") as stream:
            for number in range(first, last + 1):
                first_row, end_row = self._first_rows[number : number + 2].tolist()
                wanted = slice(max(start - first_row, 0), min(stop, end_row) - first_row)
                self._seek_bucket(stream, self._buckets[number])
                parts.append(self._read_bucket(stream, end_row - first_row, wanted))
        values = np.concatenate(parts)
        if self._is_direct:
            yield np.arange(stop - start), values
        else:
            yield from self._indirect_arrays(values)


class StandardColumn(_BucketColumn):
    """A column of the StandardStMan, which stores every row.

    In a bucket, each column's rows lie together, from that column's offset on. Columns that were
    added together share an index, an "SSMIndex" object:

        the number of ranges of rows in use
        rows per bucket
        the number of columns
        an object that maps the free space
        a Block: each range's last row
        a Block: each range's bucket

    The indices follow one another, in a chain of buckets of their own. Bytes 4 to 8 of each of
    those give the next, always big-endian.
    """

    _bytes_before_array = 0

    def __init__(self, folder: Path, table: CASATable, index: int) -> None:
        super().__init__(folder, table, index)
        stored = self._stored_indices()
        start = _MAGIC
        for _ in range(self._manager.column_index_map.elements[self._place]):
            start += self._integer(stored, start) + _MAGIC  # skip another group's index

        fields = start + _object_header_size("SSMIndex")
        n_ranges = self._integer(stored, fields)
        free_space_map = fields + 3 * _INT
        position = free_space_map + self._integer(stored, free_space_map)
        last_rows, position = self._block(stored, position)
        self._buckets, _ = self._block(stored, position)
        self._first_rows = np.append(0, last_rows[:n_ranges] + 1)
        self.n_rows = int(self._first_rows[-1])

    def _stored_indices(self) -> bytes:
        manager = self._manager
        link = slice(_INT, 2 * _INT)
        bucket = manager.first_index_bucket_number
        parts = []
        with self._path.open("rb") as stream:
            for _ in range(manager.number_of_bucket_for_index):
                self._seek_bucket(stream, bucket)
                stored = stream.read(manager.bucket_size)
                bucket = int.from_bytes(stored[link], "big", signed=True)
                parts.append(stored[manager.idx_bucket_offset or link.stop :])
        return b"".join(parts)

    def _read_bucket(self, stream: BinaryIO, n_rows: int, wanted: slice) -> Array:
        stream.seek(self._manager.column_offset.elements[self._place], os.SEEK_CUR)
        if not self._is_direct:
            return self._integers(stream.read(_LONG * n_rows), 0, n_rows, _LONG)[wanted]
        values = self._read_values(stream, n_rows * prod(self._cell_shape))
        return values.reshape(-1, *self._cell_shape)[wanted]


class IncrementalColumn(_BucketColumn):
    """A column of the IncrementalStMan, which stores a value only where the value changes.

    After the last bucket comes an "ISMIndex" object:

        the number of ranges of rows in use
        a Block: each range's first row, and then the number of rows
        a Block: each range's bucket

    A bucket holds:

        the position in it of its list of changes
        the values
        for each column: the number of changes, their rows, and their offsets among the values
    """

    _bytes_before_array = _INT  # a count of references

    def __init__(self, folder: Path, table: CASATable, index: int) -> None:
        super().__init__(folder, table, index)
        with self._path.open("rb") as stream:
            self._seek_bucket(stream, self._manager.number_of_buckets)
            stored = stream.read()
        fields = _MAGIC + _object_header_size("ISMIndex")
        n_ranges = self._integer(stored, fields)
        first_rows, position = self._block(stored, fields + _INT)
        self._buckets, _ = self._block(stored, position)
        self._first_rows = first_rows[: n_ranges + 1]
        self.n_rows = int(self._first_rows[-1])

    def _changes(self, bucket: bytes) -> tuple[Array, Array]:
        """Return the rows at which the column's value changes, and where each new value is."""
        position = self._integer(bucket, 0)
        for _ in range(self._place):  # skip the earlier columns' lists
            position += _INT + 2 * _INT * self._integer(bucket, position)
        count = self._integer(bucket, position)
        rows, offsets = self._integers(bucket, position + _INT, 2 * count).reshape(2, -1)
        return rows, _INT + offsets

    def _value_at(self, bucket: bytes, start: int) -> Array | int:
        if not self._is_direct:
            return self._integer(bucket, start, _LONG)
        count = prod(self._cell_shape)
        stored = bucket[start : start + count * self._dtype.itemsize]
        return self._decode(stored, count).reshape(self._cell_shape)

    def _read_bucket(self, stream: BinaryIO, n_rows: int, wanted: slice) -> Array:
        bucket = stream.read(self._manager.bucket_size)
        changed_rows, starts = self._changes(bucket)
        rows = np.arange(wanted.start, wanted.stop)
        last_change = np.searchsorted(changed_rows, rows, side="right") - 1
        needed = starts[last_change[0] : last_change[-1] + 1]
        values = np.array([self._value_at(bucket, start) for start in needed])
        return np.asarray(values[last_change - last_change[0]])


class TiledColumn(Column):
    """A column of a tiled storage manager.

    Cells of one shape make a hypercube, whose first axis is the row. Each hypercube is a tiled
    array in a file of its own, "table.fN_TSMn".
    """

    def __init__(self, folder: Path, table: CASATable, index: int) -> None:
        super().__init__(folder, table, index)
        manager = self._manager
        self._hypercubes = {}
        shapes = zip(manager.cube_shapes, manager.tile_shapes, strict=True)
        for number, (shape, tile) in enumerate(shapes):
            if len(shape) and shape.all():  # or it stands for empty cells
                file = SharedFile(Path(f"{self._path}_TSM{number}"), head=0)
                hypercube = TiledArray(file, numpy_order(shape), numpy_order(tile), self._dtype)
                self._hypercubes[number] = hypercube

        # For each run of rows: its last row, its hypercube, and that row's place there.
        if hasattr(manager, "cube_index"):
            blocks = (manager.last_row_abs, manager.cube_index, manager.last_row_sub)
            self._runs = np.array([block.elements for block in blocks], np.int64)
        else:  # a TiledColumnStMan, which has one hypercube
            last_row = self._hypercubes[0].shape[0] - 1 if self._hypercubes else -1
            self._runs = np.array([[last_row], [0], [last_row]])
        self.n_rows = int(self._runs[0].max(initial=-1)) + 1

    def cells(self, start: int, stop: int) -> Cells:
        rows = np.arange(start, min(stop, self.n_rows))
        run_of_row = np.searchsorted(self._runs[0], rows)
        last_rows, hypercube_of_row, last_places = self._runs[:, run_of_row]
        places = last_places - (last_rows - rows)
        for number, hypercube in self._hypercubes.items():
            own_rows = np.flatnonzero(hypercube_of_row == number)
            if not own_rows.size:
                continue
            gaps = np.flatnonzero(np.diff(places[own_rows]) != 1) + 1
            for adjacent_rows in np.split(own_rows, gaps):
                first = int(places[adjacent_rows[0]])
                box = (slice(first, first + len(adjacent_rows)), *whole(hypercube.shape[1:]))
                with hypercube.file.open() as stream:
                    yield adjacent_rows, hypercube.read(stream, box)
