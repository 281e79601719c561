"""GeoTIFF, JPEG 2000 and ENVI."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Footprint, Header, Layer, LayerInfo
from greenup.store.files import InputFile, is_local
from greenup.store.grids import Block

_DRIVERS = {"tif": "GTiff", "tiff": "GTiff", "jp2": "JP2OpenJPEG"}
_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "TRUE",  # listing 100,000 neighbours takes longer than reading
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # or GDAL leaves a file beside each archive
    "GDAL_CACHEMAX": 128 << 20,
}
_ENVI_FACTS = re.compile(
    "wavelength.*|bbl|.*scale_factor|description|sun_.*|acquisition.*|flaash.*"
)


def rasters_among(names: list[str]) -> set[str]:
    """The names that are rasters: by their ending, or by an ENVI header beside them."""
    headers = {name[:-4] for name in names if name.lower().endswith(".hdr")}
    envi = re.compile(r"(.*)\.(img|dat|bsq|bil|bip|bin|raw|envi)", re.IGNORECASE)
    return {
        name
        for name in names
        if name.rsplit(".", 1)[-1].lower() in _DRIVERS
        or name in headers
        or ((found := envi.fullmatch(name)) and found[1] in headers)
    }


@contextmanager
def open_raster(address: str, opener: Any = None) -> Iterator[Any]:
    # Naming the driver keeps a file from being taken for a format that points elsewhere.
    driver = _DRIVERS.get(address.rsplit(".", 1)[-1].lower(), "ENVI")
    with rasterio.Env(**_SETTINGS), ExitStack() as stack:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            raster = stack.enter_context(rasterio.open(address, driver=driver, opener=opener))
        yield raster


def opened(file: InputFile) -> Any:
    path = file.path
    return open_raster(str(path)) if is_local(path) else open_raster(path.path, path.fs)


def describe_raster(raster: Any, size: int) -> LayerInfo:
    if not raster.crs or raster.transform.is_identity:
        raise GreenupError("it has no georeferencing")
    if size < _bytes_needed(raster):
        raise GreenupError("it is cut short")
    if len(set(raster.scales)) > 1 or len(set(raster.offsets)) > 1:
        raise GreenupError("its bands have different scales")
    footprint = Footprint(raster.crs.to_wkt(), tuple(raster.transform)[:6], raster.shape)
    nodata = None if raster.nodata is None or np.isnan(raster.nodata) else raster.nodata
    labels = tuple(text or "" for text in raster.descriptions)
    facts = {
        key.lower(): value
        for key, value in raster.tags(ns="ENVI").items()
        if _ENVI_FACTS.fullmatch(key.lower())
    }
    tags = raster.tags() | raster.tags(1)
    scale = raster.scales[0] if raster.scales[0] != 1 else float(tags.get("scale_factor", 1))
    offset = raster.offsets[0] or float(tags.get("add_offset", 0))
    return LayerInfo(
        footprint, raster.dtypes[0], raster.count, nodata, scale, offset, labels, facts
    )


def _bytes_needed(raster: Any) -> int:
    """GDAL would read the missing end of an ENVI file as zeros, and finds a TIFF's only late."""
    if raster.driver == "ENVI":
        header = raster.tags(ns="ENVI")
        pixels = raster.count * raster.width * raster.height * np.dtype(raster.dtypes[0]).itemsize
        return (
            0
            if header.get("file_compression") == "1"
            else int(header.get("header_offset", 0)) + pixels
        )
    row, column = (
        (size - 1) // block
        for size, block in zip(raster.shape, raster.block_shapes[-1], strict=True)
    )
    items = (f"BLOCK_{item}_{column}_{row}" for item in ("OFFSET", "SIZE"))
    return sum(int(raster.get_tag_item(item, "TIFF", raster.count) or 0) for item in items)


def read_window(raster: Any, layer: Layer, block: Block) -> np.ndarray:
    return raster.read([band + 1 for band in layer.bands], window=Window.from_slices(*block))


def read_header(file: InputFile) -> Header:
    with opened(file) as raster:
        return {"": describe_raster(raster, file.size)}


def read_layers(
    file: InputFile, wanted: Mapping[str, tuple[Layer, Block]]
) -> dict[str, np.ndarray]:
    with opened(file) as raster:
        return {role: read_window(raster, *part) for role, part in wanted.items()}
