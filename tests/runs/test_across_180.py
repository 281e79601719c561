"""A study that lies on both sides of the antimeridian."""

import numpy as np
import pandas as pd
import xarray as xr

from greenup.report.map_figures import basemap_of
from greenup.runs.plan import bounds_within
from greenup.stages.layout import Layout
from greenup.stages.product import Canvas
from greenup.store.grids import grid_of


def test_its_maps_are_as_wide_as_it_is_and_its_climate_is_found(studies, data, tmp_path):
    time, longitude = pd.date_range("1999", "2011", freq="MS"), np.arange(-179.875, 180, 0.25)
    axes = {"time": time, "latitude": [-17.125, -16.875, -16.625], "longitude": longitude}
    warmth = np.random.default_rng(0).normal(20, 1, (len(time), 3, len(longitude)))
    warmth[40, 1, 0] = 900
    xr.Dataset({"tg": (tuple(axes), warmth, {"units": "C"})}, axes).to_netcdf(tmp_path / "tg.nc")
    source = {"product": "stack", "index": data.parent / "cases/rasters/antimeridian/ndvi.tif"}
    results = studies.run("maps", source=source, climate={"temperature": "tg.nc"})
    assert "climate.temperature has 1 impossible value" in results.log
    assert results["phenology"].attrs["index_name"] == "NDVI"

    grid = grid_of(results["cube"])
    layout = Layout(results.folder, grid, np.array([]), (), 1)
    basemap = basemap_of(Canvas(layout, None, bounds_within(None, grid), None))
    assert 43_000 < basemap.bounds[2] - basemap.bounds[0] < 47_000
    for name in "sos_mean", "sos_temperature_slope", "sos_temperature_panel_slope":
        for half in np.array_split(basemap.warp(layout.map(name)), 2, axis=1):
            assert np.isfinite(half).mean() > 0.3
