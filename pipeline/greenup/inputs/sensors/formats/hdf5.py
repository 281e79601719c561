"""HDF-EOS5 grids, as in VIIRS products."""

from collections.abc import Mapping

import h5py
import numpy as np

from greenup.inputs.sensors.granule import Header, Layer, LayerInfo
from greenup.inputs.sensors.hdfeos import parse_grids
from greenup.store.files import InputFile
from greenup.store.grids import Block
from greenup.store.remote import local_copy


def _fields(hdf: h5py.File) -> dict[str, h5py.Dataset]:
    return {
        name: data
        for grid in hdf["HDFEOS/GRIDS"].values()
        for name, data in grid["Data Fields"].items()
    }


def read_header(file: InputFile) -> Header:
    with local_copy(file) as path, h5py.File(path, locking=False) as hdf:
        grids = parse_grids(bytes(hdf["HDFEOS INFORMATION/StructMetadata.0"][()]).decode("latin-1"))
        fields = ((name, data) for name, data in _fields(hdf).items() if name in grids)
        return {
            n: LayerInfo(grids[n], data.dtype.name)
            for n, data in fields
            if data.shape == grids[n].shape
        }


def read_layers(
    file: InputFile, wanted: Mapping[str, tuple[Layer, Block]]
) -> dict[str, np.ndarray]:
    with local_copy(file) as path, h5py.File(path, locking=False) as hdf:
        fields = _fields(hdf)
        return {
            role: fields[layer.name][tuple(block)][None] for role, (layer, block) in wanted.items()
        }
