"""HDF4 with HDF-EOS2 grids. The library is not thread-safe, and a bad file can crash it."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyhdf.error import HDF4Error
from pyhdf.SD import SD, SDC

from greenup.errors import GreenupError
from greenup.files import InputFile, local_copy
from greenup.sensors.granule import Header, Layer, LayerInfo
from greenup.sensors.hdfeos import parse_grids
from greenup.store.grids import Block

_LOCK = threading.Lock()  # for workers that someone else started with several threads
_TYPES = {SDC.INT8: "i1", SDC.INT16: "i2", SDC.UINT16: "u2", SDC.INT32: "i4", SDC.UINT32: "u4"}
_TYPES |= {SDC.UINT8: "u1", SDC.UCHAR8: "u1", SDC.FLOAT32: "f4", SDC.FLOAT64: "f8"}


@contextmanager
def opened(file: InputFile) -> Iterator[Any]:
    with local_copy(file.path) as path, _LOCK:
        try:
            hdf = SD(str(path))
        except HDF4Error:
            raise GreenupError("it is not HDF4, or is cut short") from None
        try:
            yield hdf
        finally:
            hdf.end()


def read_header(file: InputFile) -> Header:
    with opened(file) as hdf:
        # Reading every attribute would cost more than the rest of the header together.
        names = {hdf.attr(k).info()[0]: k for k in range(hdf.info()[1])}
        parts = sorted(name for name in names if name.startswith("StructMetadata."))
        grids = parse_grids("".join(hdf.attr(names[name]).get().rstrip("\0") for name in parts))
        header = {}
        for name, (_, shape, kind, _) in hdf.datasets().items():
            if name not in grids or len(shape) != 2:
                continue
            if tuple(shape) != grids[name].shape:
                raise GreenupError(
                    f"{name} has the shape {shape}, but its grid {grids[name].shape}"
                )
            header[name] = LayerInfo(grids[name], np.dtype(_TYPES.get(kind, "u1")).name)
        return header


def read_layers(
    file: InputFile, wanted: Mapping[str, tuple[Layer, Block]]
) -> dict[str, np.ndarray]:
    arrays = {}
    with opened(file) as hdf:
        for role, (layer, window) in wanted.items():
            dataset = hdf.select(layer.name)
            try:
                corner = int(window.rows.start), int(window.columns.start)
                arrays[role] = dataset.get(corner, tuple(map(int, window.shape)))[None]
            except (HDF4Error, ValueError):
                raise GreenupError(f"its layer {layer.name} is damaged") from None
            finally:
                dataset.endaccess()
    return arrays
