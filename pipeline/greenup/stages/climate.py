"""Climate: the gridded files into monthly values for the study's cells, a year at a time."""

from functools import partial

import numpy as np

from greenup.execution.stage import Stage, Task
from greenup.inputs.climate.gridded import ClimateFile, read_months
from greenup.inputs.climate.record import ClimateRecord
from greenup.stages.analysis import (
    Analysis,
)
from greenup.stages.layout import save_arrays
from greenup.store.files import fingerprint

_YEARS_BEFORE, _YEARS_AFTER = 3, 1  # as far as a window can reach


def climate_years(analysis: Analysis) -> range:
    return range(
        analysis.layout.years[0] - _YEARS_BEFORE, analysis.layout.years[-1] + _YEARS_AFTER + 1
    )


def files_of_year(files: list[ClimateFile], year: int) -> list[ClimateFile]:
    return [
        file for file in files if (file.periods.astype("M8[Y]").astype(int) + 1970 == year).any()
    ]


def climate_stage(analysis: Analysis, record: ClimateRecord) -> Stage:
    tasks = []
    for name, files in record.gridded.items():
        for year in climate_years(analysis):
            own = files_of_year(files, year)
            key = fingerprint(analysis.cells, [(file.file.identity, file.step) for file in own])
            path = analysis.layout.work("climate", f"{name}-{year}.npz")
            call = partial(_summarise_year, analysis, name, own, year)
            tasks.append(Task(f"{name}-{year}", key, call, f"{name} in {year}", (path,)))
    return Stage("climate", [tasks], reads_stores=False)


def _summarise_year(analysis: Analysis, name: str, files: list[ClimateFile], year: int) -> None:
    monthly = np.full((12, *analysis.cells.shape), np.nan)
    if files:
        monthly = read_months(files, year, analysis.cells, name == "precipitation")
    save_arrays(analysis.layout.work("climate", f"{name}-{year}.npz"), {"monthly": monthly})
