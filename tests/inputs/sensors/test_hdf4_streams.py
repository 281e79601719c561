"""Our own inflation of HDF4 layers, against the HDF4 library's."""

import numpy as np
import pytest
from pyhdf.SD import SD

from greenup import GreenupError
from greenup.demo.granules import modis_grid, write_granule
from greenup.inputs.sensors.formats import read_header, read_layers
from greenup.inputs.sensors.formats.hdf4_streams import Elements
from greenup.inputs.sensors.granule import Layer
from greenup.store.files import describe
from greenup.store.grids import Block, whole


def _windows(shape):
    random = np.random.default_rng(0)
    yield whole(shape)
    yield Block(*(slice(side - 1, side) for side in shape))
    for _ in range(3):
        yield Block(*(slice(*sorted(random.choice(side + 1, 2, False))) for side in shape))


def _read(path, name, window):
    file = describe(path)
    layer = Layer(file, name, read_header(file)[name])
    return read_layers(file, {"it": (layer, window)})["it"][0]


@pytest.mark.parametrize(
    "pattern",
    [
        "granules/MCD12Q1.*.hdf",  # one stream for each layer
        "granules/MCD15A2H.*.hdf",  # chunks, listed in linked blocks
        "granules/MOD09A1.*.hdf",  # one chunk
        "granules/MOD09GA.*.hdf",  # chunks that overhang the edge; 32-bit layers
        "mod13a2-series/MOD13A2.A2025001.*.hdf",  # a chunk for each row
    ],
)
def test_real_layers_are_what_the_library_reads(data, pattern):
    path = next((data / "modis").glob(pattern))
    hdf = SD(str(path))
    names = [name for name, (_, shape, *_) in hdf.datasets().items() if len(shape) == 2]
    assert len(names) >= 6
    with path.open("rb") as stream:
        elements = Elements(stream)
        for dataset in map(hdf.select, names):
            expected = dataset.get()
            for window in _windows(expected.shape):
                found = elements.read_window(
                    dataset.ref(), expected.shape, expected.dtype.name, window
                )
                np.testing.assert_array_equal(found, expected[tuple(window)], strict=True)


def test_a_layer_without_compression_is_left_to_the_library(data):
    path = next((data / "modis").glob("granules/MOD13A2.*.hdf"))
    name = next(iter(read_header(describe(path))))
    expected = SD(str(path)).select(name).get()
    np.testing.assert_array_equal(_read(path, name, whole(expected.shape)), expected)


def test_a_changed_byte_is_an_error_and_not_a_wrong_value(tmp_path):
    # Noise is stored as it is, so only the checksum at the stream's end can tell.
    values = np.random.default_rng(0).integers(0, 256, (300, 300), np.uint8)
    write_granule(path := tmp_path / "a.hdf", modis_grid(14, 56, values.shape), {"layer": values})
    top = Block(slice(0, 10), slice(0, 300))
    np.testing.assert_array_equal(_read(path, "layer", top), values[:10])

    content = bytearray(path.read_bytes())
    content[content.index(values[2].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(GreenupError, match=r"a\.hdf.*layer is damaged"):
        _read(path, "layer", top)
