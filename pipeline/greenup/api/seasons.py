"""`greenup.phenology` and `greenup.fitted_curve`."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from greenup.api.arrays import along, as_columns, labelled_like, matched, unsplit
from greenup.errors import GreenupError
from greenup.science.seasons.batch import years_of
from greenup.science.seasons.detail import redraw
from greenup.science.seasons.engine import find_seasons
from greenup.science.seasons.options import SeasonOptions
from greenup.science.seasons.variables import TRAITS, attributes, available
from greenup.version import __version__

_DAY = np.timedelta64(1, "D")


def phenology(
    index: xr.DataArray,
    weights: xr.DataArray | None = None,
    threshold: str = "mean_amplitude",
    start: float = 0.2,
    end: float = 0.2,
    *,
    acquired: xr.DataArray | None = None,
    method: str = "logistic",
    max_seasons: int = 2,
    min_amplitude: float = 0.0,
    numbering: str = "main_first",
) -> xr.Dataset:
    """Find and measure the growing seasons of each series along `time`.

    Returns `sos`, `eos`, their standard errors, `status` and more, along (year, season, ...). Dates
    are fractional days of `year`, with 1.0 at the start of 1 January. Dask input stays lazy.
    `change_year`, `regularity` and `surplus_seasons` have one value for each series.

    `index` has NaN for missing; `weights` are relative, and zero drops an observation. The levels
    `start` and `end` are fractions of the "mean_amplitude" over all years or of each
    "season_amplitude", or else "absolute" values of the index. `acquired` gives each observation's
    own date, up to 64 days from its `time`. `method` is "logistic" or "whittaker". A series whose
    typical amplitude is under `min_amplitude` has no seasons. `numbering` puts a year's
    "main_first", or its seasons in order of "time".
    """
    options = SeasonOptions(threshold, start, end, method, max_seasons, min_amplitude, numbering)
    weights, acquired = (labelled_like(other, index, "time") for other in (weights, acquired))
    index = unsplit(along("index", index, "time"), "time")
    time = index["time"].values
    if time.dtype.kind != "M" or np.isnat(time).any():
        raise GreenupError("the `time` coordinate must hold datetime64 dates, with none missing")
    inputs = {"index": index}
    if weights is not None:
        inputs["weights"] = matched("weights", weights, index, "time")
    if acquired is not None:
        inputs["delays"] = (matched("acquired", acquired, index, "time") - index["time"]) / _DAY
    names, years = available(method), years_of(time)

    def fit(*blocks: np.ndarray) -> tuple[np.ndarray, ...]:
        given = dict(zip(inputs, map(as_columns, blocks), strict=True))
        found = find_seasons(
            time, given["index"], given.get("weights"), given.get("delays"), options, names
        )
        shape = (*found.status.shape[:2], *blocks[0].shape[:-1])
        parts = (*found.values, found.status)
        yearly = (np.moveaxis(part.reshape(shape), (0, 1), (-2, -1)) for part in parts)
        return (*yearly, *(trait.reshape(shape[2:]) for trait in found.traits))

    lazy = any(array.chunks is not None for array in inputs.values())
    arrays = [unsplit(array, "time") for array in inputs.values()]
    results = xr.apply_ufunc(
        fit,
        *(xr.unify_chunks(*arrays) if lazy else arrays),
        input_core_dims=[["time"]] * len(inputs),
        output_core_dims=[["year", "season"]] * (len(names) + 1) + [[]] * len(TRAITS),
        dask="parallelized",
        output_dtypes=[np.float32] * len(names) + [np.uint8] + [np.float32] * len(TRAITS),
        dask_gufunc_kwargs={"output_sizes": {"year": len(years), "season": max_seasons}},
    )
    variables: dict[str, Any] = {
        name: (result.dims, result.data, attributes(name))
        for name, result in zip([*names, "status", *(t.name for t in TRAITS)], results, strict=True)
    }
    coordinates = {**results[0].coords, "year": years, "season": np.arange(1, max_seasons + 1)}
    settings = asdict(options) | {"greenup_version": __version__}
    del settings["plain"]
    return xr.Dataset(variables, coordinates, settings).transpose("year", "season", ...)


def fitted_curve(seasons: xr.Dataset, time: Any) -> xr.DataArray:
    """Redraw the fitted double logistics at the dates `time`, from the `curve_*` variables.

    `seasons` is a result of `phenology`, or `phenology.zarr`. The curve is missing outside seasons.
    """
    if "curve_opens" not in seasons:
        raise GreenupError(
            "these seasons have no curve_* variables; use the logistic method and, in a study, "
            "add `curve` to phenology.store"
        )
    dates = np.atleast_1d(np.asarray(time, "M8[ns]"))
    new_year = (seasons["year"].values - 1970).astype("M8[Y]")
    days = (dates[:, None] - np.atleast_1d(new_year)) / _DAY + 1
    if "year" not in seasons.dims:
        seasons = seasons.expand_dims("year")
    day: Any = xr.DataArray(days, {"time": dates, "year": seasons["year"]})
    curves: Any = redraw(day, seasons)
    curves = curves.where((day >= seasons["curve_opens"]) & (day < seasons["curve_closes"]))
    return curves.max([name for name in ("year", "season") if name in curves.dims]).rename("curve")
