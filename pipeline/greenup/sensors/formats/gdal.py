"""GeoTIFF, and the other single-layer rasters that GDAL reads."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from greenup.errors import GreenupError
from greenup.files import InputFile, is_local
from greenup.sensors.granule import Footprint, Header, Layer, LayerInfo
from greenup.store.grids import Block


@contextmanager
def opened(file: InputFile) -> Iterator[Any]:
    path = file.path
    # Listing a folder of 100,000 scenes at every open would take longer than reading them.
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="TRUE", GDAL_CACHEMAX=128 << 20):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            raster = (
                rasterio.open(path) if is_local(path) else rasterio.open(path.path, opener=path.fs)
            )
        with raster:
            yield raster


def read_header(file: InputFile) -> Header:
    with opened(file) as raster:
        if not raster.crs or raster.transform.is_identity:
            raise GreenupError("it has no georeferencing")
        footprint = Footprint(raster.crs.to_wkt(), tuple(raster.transform)[:6], raster.shape)
        if len(set(raster.scales)) > 1 or len(set(raster.offsets)) > 1:
            raise GreenupError("its bands have different scales")
        nodata = None if raster.nodata is None or np.isnan(raster.nodata) else raster.nodata
        labels = tuple(text or "" for text in raster.descriptions)
        scaling = raster.scales[0], raster.offsets[0]
        return {"": LayerInfo(footprint, raster.dtypes[0], raster.count, nodata, *scaling, labels)}


def read_layers(
    file: InputFile, wanted: Mapping[str, tuple[Layer, Block]]
) -> dict[str, np.ndarray]:
    with opened(file) as raster:
        return {
            role: raster.read([band + 1 for band in layer.bands], window=Window.from_slices(*block))
            for role, (layer, block) in wanted.items()
        }
