"""Cloud-Optimized GeoTIFFs, written block by block."""

import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from odc.geo.geobox import GeoBox
from rasterio.windows import Window

from greenup.store.files import Location, publishing
from greenup.store.grids import Block


def placement(grid: GeoBox) -> dict[str, object]:
    """The arguments of `rasterio.open` that put a new raster on `grid`."""
    return {
        "width": grid.width,
        "height": grid.height,
        "crs": str(grid.crs),
        "transform": grid.transform,
    }


def write_cog(
    path: Location,
    grid: GeoBox,
    pieces: Iterable[tuple[Block, np.ndarray]],
    description: str,
    units: str,
    tags: Mapping[str, str],
) -> None:
    """One float32 band with NaN for missing. Overviews hold real pixels' values, not blends."""
    profile = {
        "driver": "GTiff",
        **placement(grid),
        "count": 1,
        "dtype": "float32",
        "nodata": np.nan,
        "tiled": True,
        "sparse_ok": True,
        "bigtiff": "IF_SAFER",
    }
    # The COG driver only copies, so the pixels go to a plain tiled file first.
    with (
        rasterio.Env(GDAL_CACHEMAX=256 << 20, GDAL_PAM_ENABLED="NO", COG_TMP_COMPRESSION="NONE"),
        tempfile.TemporaryDirectory(prefix="greenup-") as folder,
    ):
        plain, finished = Path(folder, "plain.tif"), Path(folder, "cog.tif")
        with rasterio.open(plain, "w", **profile) as target:
            target.descriptions, target.units = (description,), (units,)
            target.update_tags(**tags)
            for block, values in pieces:
                if np.isfinite(values).any():
                    target.write(
                        np.asarray(values, np.float32), 1, window=Window.from_slices(*block)
                    )
        options = {
            "compress": "deflate",
            "level": 1,
            "resampling": "nearest",
            "bigtiff": "IF_SAFER",
        }
        rasterio.shutil.copy(plain, finished, driver="COG", **options)
        with publishing(path) as draft:
            shutil.move(finished, draft)
