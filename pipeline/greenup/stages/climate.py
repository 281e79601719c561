"""Climate: the gridded files into monthly values for the study's cells, a year at a time."""

from functools import partial

import numpy as np

from greenup.errors import GreenupError
from greenup.execution.stage import Stage, Task
from greenup.inputs.climate.gridded import ClimateFile, read_months
from greenup.inputs.climate.record import ClimateRecord
from greenup.inputs.plausibility import rain_step
from greenup.stages.analysis import (
    Analysis,
)
from greenup.stages.layout import load_arrays, save_arrays
from greenup.store.files import Location, fingerprint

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
            key = fingerprint(analysis.cells, [file.identity for file in own])
            path = _path(analysis, name, year)
            call = partial(_summarise_year, analysis, name, own, year)
            tasks.append(Task(f"{name}-{year}", key, call, f"{name} in {year}", (path,)))
    return Stage(
        "climate",
        [tasks],
        reads_stores=False,
        remarks=partial(_remarks, analysis, list(record.gridded)),
    )


def _summarise_year(analysis: Analysis, name: str, files: list[ClimateFile], year: int) -> None:
    monthly, set_aside = np.full((12, *analysis.cells.shape), np.nan), list[int]()
    if files:
        monthly = read_months(files, year, analysis.cells, name == "precipitation", set_aside)
    arrays = {"monthly": monthly, "set_aside": sum(set_aside)}
    save_arrays(_path(analysis, name, year), arrays)


def _path(analysis: Analysis, name: str, year: int) -> Location:
    return analysis.layout.work("climate", f"{name}-{year}.npz")


def _remarks(analysis: Analysis, names: list[str]) -> list[str]:
    lines = []
    for name in names:
        saved = [
            load_arrays(_path(analysis, name, year), "set_") for year in climate_years(analysis)
        ]
        if count := sum(int(own.get("aside", 0)) for own in saved):
            lines.append(
                f"climate.{name} has {count:,} impossible value(s) or undeclared gaps; the months "
                "that hold them are missing in their cells"
            )
    return lines


def require_one_unit(files: list[ClimateFile], years: range, monthly: np.ndarray) -> None:
    """Refuse precipitation, as (month, cell), whose level steps as no weather does."""
    months = np.arange(f"{years[0]}-01", f"{years[-1] + 1}-01", dtype="M8[M]")
    known = np.isfinite(monthly).any(axis=1)
    if len(files) < 2 or not (
        step := rain_step(months[known], np.nanmean(monthly[known], axis=1) * 10)
    ):
        return
    path = files_of_year(files, step.dates[0].item().year)[0].file.path
    raise GreenupError(
        f"precipitation from {step.dates[0]} to {step.dates[-1]}, as in {path}, is about "
        f"{1 / step.size:.0f} times less than in the other years; "
        "give all files the same units and daily statistic"
    )
