"""Small input files, laid out as the real products are."""

import numpy as np
import rasterio
from affine import Affine
from odc.geo.geobox import GeoBox

from greenup.demo.granules import modis_grid, write_granule

GRID = modis_grid(14.0, 56.2, (4, 6))
UTM = GeoBox((4, 6), Affine(30, 0, 500_010, 0, -30, 6_200_010), "EPSG:32633")


def full(value, dtype, grid=GRID):
    return np.array(np.broadcast_to(value, grid.shape.yx), dtype)


def write_nbar(
    folder, day="2005121", red=400, nir=3000, grid=GRID, tail="h18v03.061.2020001000000", **layers
):
    folder.mkdir(parents=True, exist_ok=True)
    bands = {
        f"Nadir_Reflectance_Band{k}": full(value, "i2", grid) for k, value in ((1, red), (2, nir))
    }
    write_granule(path := folder / f"MCD43A4.A{day}.{tail}.hdf", grid, bands | layers)
    return path


def write_raster(path, values, grid=UTM, driver="GTiff", descriptions=None, scale=None, **profile):
    values = np.asarray(values)
    values = values[None] if values.ndim == 2 else values
    path.parent.mkdir(parents=True, exist_ok=True)
    place = {
        "width": grid.width,
        "height": grid.height,
        "crs": str(grid.crs),
        "transform": grid.transform,
    }
    with rasterio.open(
        path, "w", driver, count=len(values), dtype=values.dtype, **place, **profile
    ) as raster:
        raster.write(values)
        if descriptions:
            raster.descriptions = descriptions
        if scale:
            raster.scales = [scale] * len(values)
    return path
