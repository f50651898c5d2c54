"""Rechunking a dask cube so that reading one channel of a result reads one channel."""

from math import prod
from typing import Any
from uuid import uuid4

import dask.array as da
from casa_formats_io.casa_dask import CASAArrayWrapper
from spectral_cube.utils import ArrayWrapper

_LARGEST_CHUNK = 1 << 24
_SMALL_PLANE = 1 << 16
_MANY_CHUNKS = 256


def _viewed_source(pixels: Any) -> Any:
    """Return the array that these pixels are merely a slice of, or None."""
    layers = pixels.dask.layers
    for name in layers:
        if name.startswith("original-"):
            rest = set(layers) - {name, name.removeprefix("original-")}
            is_view = all(layer.startswith(("getitem-", "transpose-")) for layer in rest)
            return layers[name][name] if is_view else None
    return None


def in_planes(pixels: Any) -> Any:
    """Return the cube in chunks of whole planes, where that makes no read larger."""
    source = _viewed_source(pixels)
    # Spectral-cube computes each chunk on its own. Splitting a chunk that has to be read or
    # computed whole would repeat that work for every plane.
    if source is None or hasattr(source, "chunks") or isinstance(source, CASAArrayWrapper):
        return pixels
    channels, _, width = pixels.shape
    # Thousands of tiny chunks would cost more than reading a few planes too many.
    together = min(_SMALL_PLANE // prod(pixels.shape[1:]), channels // _MANY_CHUNKS)
    chunks = (max(1, min(together, pixels.chunksize[0])), max(1, _LARGEST_CHUNK // width), -1)
    if isinstance(source, ArrayWrapper) and len(pixels.dask.layers) == 2:
        return da.from_array(source, chunks, name=f"planes-{uuid4().hex}")
    # In one step, dask would first join the chunks into larger ones.
    return pixels.rechunk({0: chunks[0]}, threshold=pixels.size).rechunk(
        chunks, threshold=pixels.size
    )
