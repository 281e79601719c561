"""Simulated daily weather, in files laid out like E-OBS."""

from pathlib import Path

import numpy as np
import xarray as xr

from greenup.inputs.climate.cells import Cells


def write_weather(folder: Path, cells: Cells, years: np.ndarray, seed: int = 0) -> np.ndarray:
    """Write `tg.nc` and `rr.nc`. Returns the March-May temperature anomalies as (year, cell).

    Those have no trend, so that a planted trend and a planted response can be told apart.
    """
    random = np.random.default_rng(seed)
    time = np.arange(f"{years[0]}-01-01", f"{years[-1] + 1}-01-01", dtype="M8[D]")
    year = time.astype("M8[Y]").astype(int) + 1970 - years[0]
    day, count = (time - time.astype("M8[Y]")).astype(int), int(np.prod(cells.shape))
    spring = np.isin(time.astype("M8[M]").astype(int) % 12, (2, 3, 4))

    anomaly = random.normal(0, 0.9, (len(years), 1)) + random.normal(0, 0.2, (len(years), count))
    slope, intercept = np.polyfit(years - years[0], anomaly, 1)
    anomaly -= intercept + slope * (years - years[0])[:, None]
    temperature = (
        8 - 9 * np.cos(2 * np.pi * (day - 20) / 365.25) + random.normal(0, 2.5, len(time))
    )[:, None]
    temperature = temperature + random.normal(0, 0.6, (len(years), count))[year]
    usual = temperature[spring].mean()
    for k in range(len(years)):
        days = spring & (year == k)
        temperature[days] += usual + anomaly[k] - temperature[days].mean(axis=0)
    rain = random.gamma(0.4, 4.5, (len(time), 1)) * random.gamma(8, 1 / 8, (len(time), count))

    coordinates = {
        "time": time.astype("M8[ns]"),
        "latitude": cells.latitude.centres,
        "longitude": cells.longitude.centres,
    }
    for name, values, units, scale in ("tg", temperature, "Celsius", 0.01), ("rr", rain, "mm", 0.1):
        variable = tuple(coordinates), values.reshape(-1, *cells.shape), {"units": units}
        data = xr.Dataset(
            {name: variable}, coordinates, {"comment": "Simulated by greenup. Not an observation."}
        )
        packing = {"dtype": "int16", "scale_factor": scale, "_FillValue": -9999}
        data.to_netcdf(
            folder / f"{name}.nc",
            encoding={name: packing, "time": {"units": "days since 1950-01-01"}},
        )
    return anomaly
