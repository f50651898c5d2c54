"""Stepping over arrays of Booleans among a CASA table's keywords.

A region that is saved in an image has such arrays, and casa-formats-io cannot read them. Their
values are never needed here, so that library is told that they are text, and then skips them.
"""

import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

_BOOLEAN_ARRAYS = (b"Array<void>", b"Array<Bool>")  # as casacore's releases name that type
_SIZES = struct.Struct(">ii")  # an object starts with its size, and that of its type's name
_PATCH_LOCK = threading.RLock()


@contextmanager
def skipping_boolean_arrays() -> Iterator[None]:
    from casa_formats_io.casa_low_level_io import record, table

    with _PATCH_LOCK:
        types = record.TYPES
        read_array = table.read_array

        def read_or_skip(stream: BinaryIO, kind: str) -> object:
            start = stream.tell()
            size, name_length = _SIZES.unpack(stream.read(_SIZES.size))
            is_boolean = name_length == len(_BOOLEAN_ARRAYS[0])
            is_boolean = is_boolean and stream.read(name_length) in _BOOLEAN_ARRAYS
            stream.seek(start + size if is_boolean else start)
            return None if is_boolean else read_array(stream, kind)

        record.TYPES = ["arraystr" if kind == "arraybool" else kind for kind in types]
        table.read_array = read_or_skip
        try:
            yield
        finally:
            record.TYPES = types
            table.read_array = read_array
