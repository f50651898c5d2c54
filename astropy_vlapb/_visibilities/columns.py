"""Any range of rows of a CASA table's numeric column.

casa-formats-io describes the table. Its own reading takes whole columns, which for a large set do
not fit in memory.
"""

import struct
import traceback
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._images.blocks import whole
from .._images.stored.casa_tiles import TiledArray
from .._images.stored.shared_file import SharedFile
from .._types import Array

_TYPES = {"bool": "?", "short": "i2", "int": "i4", "uint": "u4", "float": "f4", "double": "f8"}
_FIRST_BUCKET = 512

# Rows, counted from the start of the range, and their cells, which have one shape.
Cells = Iterator[tuple[Array, Array]]


class Column(ABC):
    """One column, in one of casacore's storage managers."""

    n_rows: int

    def __init__(self, folder: Path, table: Any, index: int) -> None:
        columns = table.column_set.columns
        number, self._description = columns[index].data.seqnr, table.desc.column_description[index]
        self._manager, self._shape = (
            table.column_set.data_managers[number],
            columns[index].data.shape[::-1],
        )
        self._place = sum(column.data.seqnr == number for column in columns[:index])
        self._path, self._order = (
            folder / f"table.f{number}",
            ">" if self._manager.big_endian else "<",
        )
        self._dtype = np.dtype(self._order + _TYPES[self._description.value_type])
        self._is_direct = self._description.is_direct or not self._description.ndim

    @abstractmethod
    def cells(self, start: int, stop: int) -> Cells:
        """Yield the rows that hold something, in groups."""

    def values(self, start: int, stop: int) -> Array:
        """Return a column of single numbers."""
        return np.concatenate([values for _, values in self.cells(start, stop)])

    def _numbers(self, stored: bytes, count: int) -> Array:
        if self._dtype.kind != "b":
            return np.frombuffer(stored, self._dtype, count)
        bits = np.frombuffer(stored, "u1", -(-count // 8))
        return np.unpackbits(bits, count=count, bitorder="little").view(bool)

    def _read(self, stream: BinaryIO, count: int) -> Array:
        return self._numbers(stream.read(count * self._dtype.itemsize), count)

    def _integers(self, stored: bytes, at: int, count: int = 1, size: int = 4) -> Array:
        return np.frombuffer(stored, f"{self._order}i{size}", count, at).astype(np.int64)

    def _two_blocks(self, stored: bytes, at: int) -> list[Array]:
        """Return two of casacore's Blocks: each is its length, name, version, count and values."""
        blocks = []
        for _ in range(2):
            length, count = (
                self._integers(stored, at).item(),
                self._integers(stored, at + 17).item(),
            )
            blocks.append(
                self._integers(stored, at + 21, count, (length - 21) // count if count else 4)
            )
            at += length
        return blocks

    def _arrays(self, offsets: Array, skipped: int) -> Cells:
        """Yield the arrays that are kept in a file of their own, each after its shape."""
        by_shape = defaultdict(list)
        with self._path.with_name(f"{self._path.name}i").open("rb") as stream:
            for row in np.flatnonzero(offsets):
                stream.seek(offsets[row] + skipped)
                ndim = self._integers(stream.read(4), 0).item()
                shape = tuple(self._integers(stream.read(4 * ndim), 0, ndim)[::-1].tolist())
                by_shape[shape].append((row, self._read(stream, prod(shape)).reshape(shape)))
        for pairs in by_shape.values():
            yield np.array([row for row, _ in pairs]), np.array([cell for _, cell in pairs])


class _InBuckets(Column):
    """A column whose file is buckets of rows."""

    _edges: Array  # each bucket's first row, and the number of rows
    _buckets: Array
    _array_prefix: int

    @abstractmethod
    def _bucket(self, stream: BinaryIO, low: int, high: int, part: slice) -> Array:
        """Return a part of the bucket of rows low to high: cells, or else their offsets."""

    def cells(self, start: int, stop: int) -> Cells:
        first, last = np.searchsorted(self._edges, [start, stop - 1], side="right") - 1
        parts = []
        with self._path.open("rb") as stream:
            for bucket in range(first, last + 1):
                stream.seek(_FIRST_BUCKET + self._buckets[bucket] * self._manager.bucket_size)
                low, high = self._edges[bucket : bucket + 2].tolist()
                parts.append(
                    self._bucket(
                        stream, low, high, slice(max(start - low, 0), min(stop, high) - low)
                    )
                )
        values = np.concatenate(parts)
        yield from (
            [(np.arange(stop - start), values)]
            if self._is_direct
            else self._arrays(values, self._array_prefix)
        )


class _Standard(_InBuckets):
    _array_prefix = 0

    def __init__(self, folder: Path, table: Any, index: int) -> None:
        super().__init__(folder, table, index)
        manager, parts = self._manager, []
        bucket = manager.first_index_bucket_number
        with self._path.open("rb") as stream:
            for _ in range(manager.number_of_bucket_for_index):
                stream.seek(_FIRST_BUCKET + bucket * manager.bucket_size)
                stored = stream.read(manager.bucket_size)
                bucket = int.from_bytes(stored[4:8], "big", signed=True)
                parts.append(stored[manager.idx_bucket_offset or 8 :])
        stored, at = b"".join(parts), 4
        for _ in range(manager.column_index_map.elements[self._place]):  # columns added later
            at += self._integers(stored, at).item() + 4
        used, free_space = self._integers(stored, at + 20).item(), at + 32
        last_rows, self._buckets = self._two_blocks(
            stored, free_space + self._integers(stored, free_space).item()
        )
        self._edges = np.append(0, last_rows[:used] + 1)
        self.n_rows = int(self._edges[-1])

    def _bucket(self, stream: BinaryIO, low: int, high: int, part: slice) -> Array:
        stream.seek(self._manager.column_offset.elements[self._place], 1)
        if not self._is_direct:
            return self._integers(stream.read(8 * (high - low)), 0, high - low, 8)[part]
        return self._read(stream, (high - low) * prod(self._shape)).reshape(-1, *self._shape)[part]


class _Incremental(_InBuckets):
    """It stores a value only where the value changes."""

    _array_prefix = 4  # a count of references

    def __init__(self, folder: Path, table: Any, index: int) -> None:
        super().__init__(folder, table, index)
        with self._path.open("rb") as stream:
            stream.seek(_FIRST_BUCKET + self._manager.number_of_buckets * self._manager.bucket_size)
            stored = stream.read()
        edges, self._buckets = self._two_blocks(stored, 28)
        self._edges = edges[: self._integers(stored, 24).item() + 1]
        self.n_rows = int(self._edges[-1])

    def _bucket(self, stream: BinaryIO, low: int, high: int, part: slice) -> Array:
        stored = stream.read(self._manager.bucket_size)
        at = self._integers(stored, 0).item()
        for _ in range(self._place):
            at += 4 + 8 * self._integers(stored, at).item()
        count = self._integers(stored, at).item()
        changes, offsets = self._integers(stored, at + 4, 2 * count).reshape(2, -1)
        wanted = np.searchsorted(changes, np.arange(part.start, part.stop), side="right") - 1
        starts = 4 + offsets[wanted[0] : wanted[-1] + 1]
        if self._is_direct:
            size = prod(self._shape)
            values = [
                self._numbers(stored[s : s + 8 * size], size).reshape(self._shape) for s in starts
            ]
        else:
            values = [self._integers(stored, start, 1, 8)[0] for start in starts]
        return np.asarray(np.array(values)[wanted - wanted[0]])


class _Tiled(Column):
    """It keeps cells of each shape in a hypercube, whose first axis is the row."""

    def __init__(self, folder: Path, table: Any, index: int) -> None:
        super().__init__(folder, table, index)
        manager = self._manager
        self._cubes = {
            number: TiledArray(
                SharedFile(Path(f"{self._path}_TSM{number}"), 0),
                tuple(shape.tolist()[::-1]),
                tuple(tile.tolist()[::-1]),
                self._dtype,
            )
            for number, (shape, tile) in enumerate(
                zip(manager.cube_shapes, manager.tile_shapes, strict=True)
            )
            if len(shape) and shape.all()
        }
        # For each run of rows: its last row, its hypercube, and that row's place there.
        if hasattr(manager, "cube_index"):
            blocks = (manager.last_row_abs, manager.cube_index, manager.last_row_sub)
            self._runs = np.array([block.elements for block in blocks], np.int64)
        else:
            last = self._cubes[0].shape[0] - 1 if self._cubes else -1
            self._runs = np.array([[last], [0], [last]])
        self.n_rows = int(self._runs[0].max(initial=-1)) + 1

    def cells(self, start: int, stop: int) -> Cells:
        rows = np.arange(start, min(stop, self.n_rows))
        last_rows, cubes, last_places = self._runs[:, np.searchsorted(self._runs[0], rows)]
        places = last_places - (last_rows - rows)
        for number, cube in self._cubes.items():
            own = np.flatnonzero(cubes == number)
            for run in (
                np.split(own, np.flatnonzero(np.diff(places[own]) != 1) + 1) if own.size else ()
            ):
                first = int(places[run[0]])
                with cube.file.open() as stream:
                    yield (
                        run,
                        cube.read(stream, (slice(first, first + len(run)), *whole(cube.shape[1:]))),
                    )


_READERS: dict[str, Any] = {"StandardStMan": _Standard, "IncrementalStMan": _Incremental}
_READERS |= {"TiledShapeStMan": _Tiled, "TiledColumnStMan": _Tiled}


class Table:
    """A CASA table. What cannot be read for its kind, not for damage, is NotImplementedError."""

    def __init__(self, folder: Path) -> None:
        from casa_formats_io.casa_low_level_io.table import CASATable

        try:
            self._folder, self._table = folder, CASATable.read(str(folder))
        except (ValueError, struct.error) as error:
            # The library fails on columns that share their tiles, and on some whole descriptions.
            stored = (folder / "table.dat").read_bytes()
            is_whole = int.from_bytes(stored[4:8], "big") == len(stored) - 4
            steps = [frame.name for frame in traceback.extract_tb(error.__traceback__)]
            if "Expected ncols" in str(error) or (is_whole and "read_fileobj" in steps):
                raise NotImplementedError("a layout that casa-formats-io does not know") from error
            raise
        self.names = [column.name for column in self._table.desc.column_description]

    def keywords(self, name: str) -> dict[str, Any]:
        return dict(self._table.desc.column_description[self.names.index(name)].keywords.values)

    def column(self, name: str) -> Column:
        index = self.names.index(name)
        manager = self._table.column_set.data_managers[
            self._table.column_set.columns[index].data.seqnr
        ]
        if type(manager).__name__ not in _READERS:
            raise NotImplementedError(f"{name} in {type(manager).__name__}")
        if not hasattr(manager, "big_endian"):
            raise FileNotFoundError(f"the file of its {name} column is missing")
        return _READERS[type(manager).__name__](self._folder, self._table, index)

    def whole(self, name: str) -> list[Any]:
        """Return every cell of a small table's column."""
        try:
            column = self.column(name)
        except (KeyError, NotImplementedError):  # text, or an old storage manager
            cells = self._table.as_astropy_table(include_columns=[name])[name]
            return [
                cell.decode("ascii", "replace") if isinstance(cell, bytes) else cell
                for cell in cells
            ]
        found: list[Any] = [np.empty(0)] * column.n_rows
        for rows, values in column.cells(0, column.n_rows) if column.n_rows else ():
            for row, cell in zip(rows, values, strict=True):
                found[row] = cell
        return found
