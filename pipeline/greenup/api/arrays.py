"""Checks and reshaping that the public functions share."""

from typing import Any

import numpy as np
import xarray as xr

from greenup.errors import GreenupError


def along(name: str, array: xr.DataArray, dimension: str) -> xr.DataArray:
    """`array`, which must have a coordinate along `dimension`, in its order."""
    if not isinstance(array, xr.DataArray):
        raise GreenupError(f"{name} is a {type(array).__name__}; pass an xarray DataArray")
    if dimension not in array.dims or dimension not in array.coords or not array.sizes[dimension]:
        raise GreenupError(
            f"{name} needs a non-empty `{dimension}` dimension with a coordinate, but has "
            f"{dict(array.sizes)}; use .rename() or .assign_coords()"
        )
    return array if array.indexes[dimension].is_monotonic_increasing else array.sortby(dimension)


def matched(name: str, other: xr.DataArray, array: xr.DataArray, dimension: str) -> xr.DataArray:
    """`other` in the shape of `array`; their coordinates must agree."""
    if not isinstance(other, xr.DataArray):
        raise GreenupError(f"{name} is a {type(other).__name__}; pass an xarray DataArray")
    if extra := set(other.dims) - set(array.dims):
        raise GreenupError(f"{name} has the extra dimensions {sorted(map(str, extra))}; select one")
    if dimension in other.indexes:
        other = along(name, other, dimension)
    try:
        xr.align(array, other, join="exact")
    except ValueError as error:
        raise GreenupError(
            f"{name} has other coordinates than the data; use .reindex_like()"
        ) from error
    return other.reset_coords(drop=True).broadcast_like(array).transpose(*array.dims)


def labelled_like(other: Any, array: Any, dimension: str) -> Any:
    """`other` with the coordinate of `array` if it has none, so that they are sorted together."""
    if not (isinstance(other, xr.DataArray) and isinstance(array, xr.DataArray)):
        return other
    bare = dimension in other.dims and dimension not in other.indexes and dimension in array.indexes
    if bare and other.sizes[dimension] == array.sizes[dimension]:
        return other.assign_coords({dimension: array.indexes[dimension]})
    return other


def unsplit(array: xr.DataArray, dimension: str) -> xr.DataArray:
    """`array` with whole series in each Dask chunk; chunks that are too large get smaller."""
    if array.chunks is None or len(array.chunksizes[dimension]) == 1:
        return array
    return array.chunk(dict.fromkeys(array.dims, "auto") | {dimension: -1})


def as_columns(block: np.ndarray) -> np.ndarray:
    """(..., step) as (step, series), without a copy where the layout allows."""
    return np.moveaxis(block, -1, 0).reshape(block.shape[-1], -1)
