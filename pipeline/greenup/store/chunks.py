"""Encode the files of our Zarr arrays, which takes zarr-python several times as long.

A chunk is compressed by Blosc and followed by its checksum. A shard is its chunks, then their
offsets and lengths with a checksum of their own, as in zarr 3's `sharding_indexed`.
"""

import google_crc32c
import numpy as np
from numcodecs import blosc

ABSENT = 2**64 - 1  # in a shard's index, for a chunk that is not stored


def encode_chunk(values: np.ndarray, shape: tuple[int, ...], fill: float) -> bytes:
    """For values that start at a chunk's corner. It is empty if they are all `fill`."""
    sample = values[..., ::16] if values.ndim else values
    if _is_fill(sample, fill) and _is_fill(values, fill):
        return b""
    if values.shape != shape:
        whole = np.full(shape, fill, values.dtype)
        whole[tuple(map(slice, values.shape))] = values
        values = whole
    return _with_checksum(blosc.compress(np.ascontiguousarray(values), b"lz4", 5, blosc.SHUFFLE))


def encode_chunks(
    values: np.ndarray, shard: tuple[int, ...], chunk: tuple[int, ...], fill: float
) -> bytes:
    """Likewise for a shard."""
    index = np.full((*np.floor_divide(shard, chunk), 2), ABSENT, "<u8")
    parts, size = [], 0
    for place in np.ndindex(index.shape[:-1]):
        own = values[tuple(slice(k * n, (k + 1) * n) for k, n in zip(place, chunk, strict=True))]
        if content := encode_chunk(own, chunk, fill):
            index[place] = size, len(content)
            parts.append(content)
            size += len(content)
    return b"".join([*parts, _with_checksum(index.tobytes())]) if parts else b""


def _is_fill(values: np.ndarray, fill: float) -> bool:
    return bool((values == fill if fill == fill else np.isnan(values)).all())


def _with_checksum(content: bytes) -> bytes:
    return content + checksum(content)


def checksum(content: bytes) -> bytes:
    return google_crc32c.value(content).to_bytes(4, "little")
