"""Write simulated views as MCD43A4 and MCD43A2 granules."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox
from pyhdf.SD import SD, SDC

from greenup.demo.landscape import View
from greenup.inputs.sensors.hdfeos import SINUSOIDAL
from greenup.inputs.sensors.modis_tiles import TILE
from greenup.store.grids import transformer

_TYPES = {
    "int8": SDC.INT8,
    "uint8": SDC.UINT8,
    "int16": SDC.INT16,
    "uint16": SDC.UINT16,
    "uint32": SDC.UINT32,
}


def modis_grid(longitude: float, latitude: float, shape: tuple[int, int]) -> GeoBox:
    """Part of the 500 m sinusoidal grid, centred on a place."""
    size = TILE / 2400
    x, y = transformer("EPSG:4326", SINUSOIDAL).transform(longitude, latitude)
    left, top = (round(x / size) - shape[1] // 2) * size, (round(y / size) + shape[0] // 2) * size
    return GeoBox(shape, Affine(size, 0, left, 0, -size, top), SINUSOIDAL)


def write_granule(path: Path, grid: GeoBox, layers: Mapping[str, np.ndarray]) -> None:
    """An HDF4 file with an HDF-EOS grid description and compressed layers."""
    left, bottom, right, top = grid.boundingbox
    lines = [
        'GridName="MOD_Grid_BRDF"',
        f"XDim={grid.width}",
        f"YDim={grid.height}",
        f"UpperLeftPointMtrs=({left:.6f},{top:.6f})",
        f"LowerRightMtrs=({right:.6f},{bottom:.6f})",
        "Projection=GCTP_SNSOID",
        "ProjParams=(6371007.181000,0,0,0,0,0,0,0,0,0,0,0,0)",
        *(f'DataFieldName="{name}"' for name in layers),
    ]
    body = "".join(f"\t\t{line}\n" for line in lines)
    hdf = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    group = f"\tGROUP=GRID_1\n{body}\tEND_GROUP=GRID_1\n"
    description = f"GROUP=GridStructure\n{group}END_GROUP=GridStructure\nEND\n"
    hdf.attr("StructMetadata.0").set(SDC.CHAR8, description)
    hdf.attr("comment").set(SDC.CHAR8, "Simulated by greenup. Not an observation.")
    for name, values in layers.items():
        dataset = hdf.create(name, _TYPES[values.dtype.name], values.shape)
        dataset.setcompress(SDC.COMP_DEFLATE, 4)
        dataset[:] = values
        dataset.endaccess()
    hdf.end()


def write_view(folder: Path, grid: GeoBox, date: np.datetime64, view: View) -> None:
    x, y = grid.transform @ (grid.width / 2, grid.height / 2)
    tile = f"h{int(x // TILE) + 18:02}v{int(-y // TILE) + 9:02}"
    stem = f"A{date.item():%Y%j}.{tile}.061.simulated.hdf"
    hidden = np.isnan(view.red)

    def flags(values: np.ndarray) -> np.ndarray:
        return np.where(hidden, 255, values).astype(np.uint8)

    reflectance, quality = (
        {},
        {
            "Snow_BRDF_Albedo": flags(view.snow),
            "BRDF_Albedo_LocalSolarNoon": flags(view.zenith.round()),
        },
    )
    for band, values in (1, view.red), (2, view.nir):
        reflectance[f"Nadir_Reflectance_Band{band}"] = np.where(
            hidden, 32767, (values * 1e4).round().clip(0)
        ).astype(np.int16)
        reflectance[f"BRDF_Albedo_Band_Mandatory_Quality_Band{band}"] = flags(view.grade > 1)
        quality[f"BRDF_Albedo_Band_Quality_Band{band}"] = flags(view.grade)
    write_granule(folder / f"MCD43A4.{stem}", grid, reflectance)
    write_granule(folder / f"MCD43A2.{stem}", grid, quality)
