"""NetCDF and zarr: variables on (time, y, x) or (y, x), on a regular grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Footprint, Header, Layer, LayerInfo
from greenup.inputs.sensors.hdfeos import SINUSOIDAL
from greenup.store.files import HDF_LOCK, InputFile, kept_copy
from greenup.store.grids import Block
from greenup.store.zarrs import address

_Y, _X = ("y", "ydim", "lat", "latitude"), ("x", "xdim", "lon", "longitude")


def _open(file: InputFile) -> xr.Dataset:
    if file.name.lower().endswith(".zarr"):
        where = address(file.path)
        return xr.open_zarr(
            where.pop("store"),
            chunks=None,
            decode_cf=True,
            mask_and_scale=False,
            decode_times=False,
            consolidated=False,
            **where,
        )
    return xr.open_dataset(
        kept_copy(file), engine="netcdf4", mask_and_scale=False, decode_times=False, cache=False
    )


def _arranged(variable: xr.DataArray) -> xr.DataArray | None:
    """The variable as (time, y, x) with north first, or None if it is no raster."""
    y, x = (next((d for d in variable.dims if str(d).lower() in names), None) for names in (_Y, _X))
    if y not in variable.coords or x not in variable.coords or variable.ndim > 3:
        return None
    variable = variable.transpose(..., y, x)
    return (
        variable.isel({y: slice(None, None, -1)}) if variable[y][0] < variable[y][-1] else variable
    )


def read_header(file: InputFile) -> Header:
    header = {}
    with HDF_LOCK, _open(file) as data:
        for name in data.data_vars:
            if (variable := _arranged(data[name])) is None:
                continue
            attributes = variable.attrs
            fill = attributes.get("_FillValue", attributes.get("missing_value", np.nan))
            header[str(name)] = LayerInfo(
                _footprint(data, variable),
                variable.dtype.name,
                variable.shape[0] if variable.ndim == 3 else 1,
                None if np.isnan(fill) else float(fill),
                float(attributes.get("scale_factor", 1)),
                float(attributes.get("add_offset", 0)),
                _dates(variable[variable.dims[0]]) if variable.ndim == 3 else (),
            )
    if not header:
        raise GreenupError("it has no variable on y and x, or latitude and longitude")
    return header


def _footprint(data: xr.Dataset, variable: xr.DataArray) -> Footprint:
    y, x = (variable[name].values.astype(np.float64) for name in variable.dims[-2:])
    steps = [(axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else 0 for axis in (x, y)]
    across, down = steps[0] or -steps[1], steps[1] or -steps[0]
    for axis, step in (x, across), (y, down):
        if not step or np.abs(np.diff(axis) - step).max(initial=0) > 0.05 * abs(step):
            raise GreenupError("its grid is not regular")
    transform = across, 0.0, x[0] - across / 2, 0.0, down, y[0] - down / 2
    return Footprint(_crs(data, variable), tuple(map(float, transform)), (len(y), len(x)))


def _crs(data: xr.Dataset, variable: xr.DataArray) -> str:
    if str(variable.dims[-1]).lower() in _X[2:]:
        return "EPSG:4326"
    for name in variable.attrs.get("grid_mapping"), "spatial_ref", "crs":
        if name in data.variables:
            attributes: dict[str, Any] = dict(data[name].attrs)
            if attributes.get("grid_mapping_name") == "sinusoidal" and not {
                "crs_wkt",
                "spatial_ref",
            } & set(attributes):
                return SINUSOIDAL  # AppEEARS gives its sphere under names of its own
            return CRS.from_cf(attributes).to_wkt()
    raise GreenupError("it names no coordinate system; add a grid_mapping")


def _dates(time: xr.DataArray) -> tuple[str, ...]:
    """AppEEARS labels ordinary dates as Julian, so every calendar of real years is read alike."""
    units, calendar = str(time.attrs.get("units", "")), str(time.attrs.get("calendar", "")).lower()
    if " since " not in units:
        return ()
    if calendar not in ("", "julian", "standard", "gregorian", "proleptic_gregorian"):
        raise GreenupError(f"its calendar is {calendar}")
    decoded = xr.decode_cf(xr.Dataset({"t": ("n", time.values, {"units": units})}))["t"].values
    return tuple(pd.DatetimeIndex(decoded).strftime("%Y-%m-%d"))


def read_layers(
    file: InputFile, wanted: Mapping[str, tuple[Layer, Block]]
) -> dict[str, np.ndarray]:
    arrays = {}
    with HDF_LOCK, _open(file) as data:
        for role, (layer, block) in wanted.items():
            variable = _arranged(data[layer.name])
            assert variable is not None
            arrays[role] = (
                variable[(list(layer.bands), *block)].values
                if variable.ndim == 3
                else variable[tuple(block)].values[None]
            )
    return arrays
