"""The demo: plant known answers in a simulated archive, and compare a run's results with them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from odc.geo.geobox import GeoBox

from greenup.demo.granules import modis_grid, write_view
from greenup.demo.landscape import FIELDS, FOREST, Landscape
from greenup.demo.weather import write_weather
from greenup.errors import GreenupError
from greenup.inputs.climate.cells import Axis, Cells
from greenup.runs.job import run_study
from greenup.runs.study import load_study
from greenup.science.indices.prepare import from_reflectance
from greenup.science.stats.joint import joint_fit
from greenup.science.stats.panel import sum_cells
from greenup.science.stats.trend import theil_sen
from greenup.store.geotiff import placement
from greenup.store.grids import geographic_bounds

GRID, YEARS = modis_grid(14.0, 56.2, (96, 128)), np.arange(2003, 2015)
COVERS = {FOREST: "forest", FIELDS: "fields"}
# In days per year, and days per °C of March-May temperature.
START_TREND, START_RESPONSE, END_TREND = (
    {FOREST: -0.8, FIELDS: -1.4},
    {FOREST: -3.0, FIELDS: -4.5},
    0.4,
)

_LABEL = "SIMULATED.txt"
_WARM_UP = """
import numpy, xarray, greenup
time = numpy.arange("2001", "2003", 8, dtype="M8[D]")
index = 2 + numpy.sin(time.astype(int)[:, None] / [58, 58])
greenup.phenology(xarray.DataArray(index, {"time": time}, ("time", "pixel")))
"""
_STUDY = """\
# A simulated landscape, written by `greenup demo`. None of it is an observation.
title: Simulated landscape, not real data
output: results
source: {product: MCD43A4, path: archive}
climate: {temperature: tg.nc, precipitation: rr.nc}
land_cover: {path: land_cover.tif, names: {1: forest, 2: fields, 3: lake}}
"""


def write_demo(folder: Path, grid: GeoBox = GRID, years: np.ndarray = YEARS) -> Path:
    """Write the inputs and `study.yaml`, unless they are there already; return the study's path."""
    study = folder / "study.yaml"
    if (folder / _LABEL).exists():
        if study.exists():
            return study
    elif folder.is_file() or (folder.exists() and any(folder.iterdir())):
        raise GreenupError(f"{folder} holds other files; give the demo a new or empty folder")
    (folder / "archive").mkdir(parents=True, exist_ok=True)
    (folder / _LABEL).write_text(
        "Everything here was simulated by `greenup demo`. None of it is an observation.\n"
    )

    land = Landscape(grid)
    cells = Cells(Axis(0.05, 0.1, 1), Axis(0.05, 0.1, 1)).covering(geographic_bounds(grid))
    anomaly, cell = write_weather(folder, cells, years), cells.number(land.longitude, land.latitude)
    trend, response = (
        np.where(land.cover == FOREST, by[FOREST], by[FIELDS])
        for by in (START_TREND, START_RESPONSE)
    )
    for k, (year, since) in enumerate(zip(years, years - years.mean(), strict=True)):
        for date, view in land.year(
            year, trend * since + response * anomaly[k, cell], END_TREND * since
        ):
            write_view(folder / "archive", grid, date, view)
    with rasterio.open(
        folder / "land_cover.tif", "w", "GTiff", count=1, dtype="uint8", **placement(grid)
    ) as raster:
        raster.write(land.cover, 1)
    study.write_text(_STUDY)
    return study


def run_demo(folder: Path) -> Path:
    """Write the demo and run it; return the folder of its results."""
    # On first use, another process compiles the fit meanwhile. Workers share its results.
    with subprocess.Popen([sys.executable, "-c", _WARM_UP], stderr=subprocess.DEVNULL) as compiler:
        try:
            study = load_study(write_demo(folder))
            _compile_small_kernels()
            run_study(study, point_to_report=False)
        finally:
            compiler.kill()
    return study.output


def _compile_small_kernels() -> None:
    ones = np.ones((3, 1))
    from_reflectance("ppi", ones, ones, ones.astype(np.uint8), ones)
    theil_sen(np.arange(3), ones, ones, np.float32)
    joint_fit(ones, ones, ones)
    for predictors in [ones], [ones, ones]:
        sum_cells(ones, predictors, np.zeros(1), 1)


def planted_and_recovered(results: Path) -> list[tuple[str, str, float, float]]:
    """Rows of cover, quantity, planted value and the value in the run's own tables."""
    table = pd.read_csv(results / "tables" / "land_cover.csv").set_index(
        ["land_cover", "metric", "predictor"]
    )
    land, rows = Landscape(GRID), []
    for code, name in COVERS.items():
        here = land.cover == code
        rows += [
            (name, quantity, planted, table.loc[(name, metric, predictor), column])
            for quantity, planted, metric, predictor, column in (
                ("mean start, day of year", land.mean_start[here].mean(), "sos", "time", "mean"),
                ("mean end, day of year", land.mean_end[here].mean(), "eos", "time", "mean"),
                ("trend of start, days per year", START_TREND[code], "sos", "time", "slope"),
                ("trend of end, days per year", END_TREND, "eos", "time", "slope"),
                (
                    "response of start, days per °C",
                    START_RESPONSE[code],
                    "sos",
                    "temperature",
                    "slope",
                ),
            )
        ]
    return rows
