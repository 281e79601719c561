"""Read and write the shards of a (time, y, x) array, in zarr 3's `sharding_indexed` layout.

A pixel's series crosses every shard along time, a thousand of them in a daily record. zarr-python
spends several times more on each chunk than its decompression takes, and one request for each.
"""

import json
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from numcodecs import blosc

from greenup.errors import GreenupError
from greenup.store.chunks import ABSENT, checksum, encode_chunk
from greenup.store.files import Location, is_local
from greenup.store.grids import Block

_REQUESTS_AT_ONCE = 64
_GROUP = 240  # pixels; the chunks of such a square lie together, so one request gets them

Span = tuple[str, int, int | None]  # a shard's name, and its bytes from and to


def encode_shard(
    values: np.ndarray, shard: tuple[int, ...], chunk: tuple[int, ...], fill: float
) -> bytes:
    """The file for values that start at a shard's corner. It is written even if they are empty."""
    index = np.full((shard[1] // chunk[1], shard[2] // chunk[2], 2), ABSENT, "<u8")
    corners = product(*(range(0, values.shape[k], chunk[k]) for k in (1, 2)))
    parts, size = [], 0
    for top, left in sorted(corners, key=lambda at: (at[0] // _GROUP, at[1] // _GROUP)):
        own = values[:, top : top + chunk[1], left : left + chunk[2]]
        if content := encode_chunk(own, chunk, fill):
            index[top // chunk[1], left // chunk[2]] = size, len(content)
            parts.append(content)
            size += len(content)
    return b"".join([*parts, index.tobytes(), checksum(index.tobytes())])


class ShardedArray:
    """One of the cube's layers. It remembers the shards' indexes, so keep it for one task only."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        document = json.loads((folder / "zarr.json").read_bytes())
        self.dtype = np.dtype(document["data_type"])
        self.fill = float(document["fill_value"])
        self.shard = tuple(document["chunk_grid"]["configuration"]["chunk_shape"])
        self.chunk = tuple(document["codecs"][0]["configuration"]["chunk_shape"])
        self._across = self.shard[2] // self.chunk[2]
        self._indexes: dict[str, np.ndarray | None] = {}

    def read(self, steps: slice, window: Block) -> np.ndarray:
        values = np.empty((steps.stop - steps.start, *window.shape), self.dtype)
        depth, buffer = self.shard[0], np.empty(self.chunk, self.dtype)
        slabs = range(steps.start // depth, -(-steps.stop // depth))
        for (row, column), chunks in self._chunks_by_shard(window).items():
            for start in range(0, len(slabs), _REQUESTS_AT_ONCE):
                batch = slabs[start : start + _REQUESTS_AT_ONCE]
                names = [f"c/{slab}/{row}/{column}" for slab in batch]
                found = self._packed(names, list(chunks))
                for slab, name, packed in zip(batch, names, found, strict=True):
                    first, last = (
                        max(slab * depth, steps.start),
                        min((slab + 1) * depth, steps.stop),
                    )
                    dates = values[first - steps.start : last - steps.start]
                    own = buffer[first - slab * depth : last - slab * depth]
                    for number, (inside, target) in chunks.items():
                        if number not in packed:
                            dates[:, *target] = self.fill
                        elif dates.shape == own[:, *inside].shape == self.chunk:
                            blosc.decompress(self._checked(name, packed[number]), dates)
                        else:
                            blosc.decompress(self._checked(name, packed[number]), buffer)
                            dates[:, *target] = own[:, *inside]
        return values

    def _chunks_by_shard(self, window: Block) -> dict[tuple, dict[int, tuple[Block, Block]]]:
        """Each chunk's place in the index, the part of it that is wanted, and where that goes."""
        (_, height, width), (_, rows, columns) = self.chunk, self.shard
        found: dict[tuple, dict[int, tuple[Block, Block]]] = {}
        for top in range(window.rows.start // height * height, window.rows.stop, height):
            for left in range(window.columns.start // width * width, window.columns.stop, width):
                chunk = Block(slice(top, top + height), slice(left, left + width))
                part = chunk.overlap(window)
                assert part
                number = top % rows // height * self._across + left % columns // width
                own = found.setdefault((top // rows, left // columns), {})
                own[number] = part.within(chunk), part.within(window)
        return found

    def _packed(self, names: list[str], numbers: list[int]) -> Iterator[dict[int, memoryview]]:
        """For each shard, those of the chunks that it stores. Neighbours are fetched together."""
        size = 16 * self._across * (self.shard[1] // self.chunk[1]) + 4
        new = [name for name in names if name not in self._indexes]
        for name, tail in zip(new, self._fetch([(n, -size, None) for n in new]), strict=True):
            self._indexes[name] = None
            if tail is not None:
                entries = self._checked(name, tail if len(tail) == size else b"")
                self._indexes[name] = np.frombuffer(entries, "<u8").reshape(-1, 2)
        runs = {name: _runs(self._indexes[name], numbers) for name in names}
        contents = self._fetch(
            [(name, run[0][0], run[-1][1]) for name in names for run in runs[name]]
        )
        for name in names:
            packed: dict[int, memoryview] = {}
            for run in runs[name]:
                content, origin = memoryview(next(contents) or b""), run[0][0]
                packed |= {n: content[start - origin : end - origin] for start, end, n in run}
            yield packed

    def _fetch(self, spans: Sequence[Span]) -> Iterator[bytes | None]:
        """None for a shard that is not stored."""
        if is_local(self._folder):
            for name, start, end in spans:
                try:
                    with (self._folder / name).open("rb") as stream:
                        stream.seek(start if end else max(stream.seek(0, 2) + start, 0))
                        content = stream.read(end - start if end else -1)
                except FileNotFoundError:
                    content = None
                yield content
        elif spans:
            names, starts, ends = map(list, zip(*spans, strict=True))
            paths = [f"{self._folder.path}/{name}" for name in names]
            for outcome in self._folder.fs.cat_ranges(paths, starts, ends, on_error="return"):
                if isinstance(outcome, Exception) and not isinstance(outcome, FileNotFoundError):
                    raise outcome
                yield None if isinstance(outcome, Exception) else outcome

    def _checked(self, name: str, content: bytes | memoryview) -> bytes:
        body = bytes(content[:-4])
        if not body or checksum(body) != content[-4:]:
            raise GreenupError(f"{self._folder / name} is damaged: its checksum is wrong")
        return body


def _runs(index: np.ndarray | None, numbers: list[int]) -> list[list[tuple[int, int, int]]]:
    """The stored chunks as (start, end, number), grouped where one follows another."""
    runs: list[list[tuple[int, int, int]]] = []
    places = [] if index is None else zip(index[numbers].tolist(), numbers, strict=True)
    for (start, length), number in sorted(places):
        if start != ABSENT:
            if not runs or runs[-1][-1][1] != start:
                runs.append([])
            runs[-1].append((start, start + length, number))
    return runs
