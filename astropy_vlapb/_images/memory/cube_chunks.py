"""Rechunking a dask cube so that reading one channel of a result reads one channel."""

from uuid import uuid4

import dask.array as da
from casa_formats_io.casa_dask import CASAArrayWrapper
from spectral_cube.utils import ArrayWrapper

_MAX_CHUNK_PIXELS = 2**24
# Thousands of tiny chunks would cost more than reading a few planes too many. So small planes
# share a chunk of up to this many pixels, as long as that leaves this many chunks.
_SMALL_CHUNK_PIXELS = 2**16
_MIN_CHUNKS = 256
# The layers of the graph of an array that was only read: the source, and the cutting into chunks.
_LAYERS_AS_READ = 2


def _viewed_source(pixels: da.Array) -> object | None:
    """Return the array that these pixels are merely a slice of, or None."""
    layers = pixels.dask.layers
    for name in layers:
        if name.startswith("original-"):
            later_layers = set(layers) - {name, name.removeprefix("original-")}
            is_view = all(layer.startswith(("getitem-", "transpose-")) for layer in later_layers)
            return layers[name][name] if is_view else None
    return None


def in_planes(pixels: da.Array) -> da.Array:
    """Return the cube in chunks of whole planes, where that makes no read larger."""
    source = _viewed_source(pixels)
    # Spectral-cube computes each chunk on its own. Splitting a chunk that has to be read or
    # computed whole would repeat that work for every plane.
    if source is None or hasattr(source, "chunks") or isinstance(source, CASAArrayWrapper):
        return pixels

    n_channels, height, width = pixels.shape
    channels = min(
        _SMALL_CHUNK_PIXELS // (height * width), n_channels // _MIN_CHUNKS, pixels.chunksize[0]
    )
    channels = max(1, channels)
    rows = max(1, _MAX_CHUNK_PIXELS // width)
    chunks = (channels, rows, -1)
    if isinstance(source, ArrayWrapper) and len(pixels.dask.layers) == _LAYERS_AS_READ:
        return da.from_array(source, chunks, name=f"planes-{uuid4().hex}")
    # In one step, dask would first join the chunks into larger ones.
    by_channel = pixels.rechunk({0: channels}, threshold=pixels.size)
    return by_channel.rechunk(chunks, threshold=pixels.size)
