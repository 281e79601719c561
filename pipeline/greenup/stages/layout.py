"""What all stages agree on: the grid and its blocks, the years, and where things are written."""

import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from odc.geo.geobox import GeoBox

from greenup.execution.records import WORK
from greenup.execution.stage import Task
from greenup.inputs.climate.cells import Cells
from greenup.inputs.climate.windows import DEFAULTS, Window
from greenup.inputs.regions.land_cover import ClassRasters
from greenup.inputs.regions.zones import ZoneFile
from greenup.run.study import METRICS, Study
from greenup.science.seasons.engine import years_of
from greenup.store.files import Location, write_whole
from greenup.store.grids import Block, blocks, grid_coordinates

METRIC_UNITS = {"sos": "day", "eos": "day", "los": "day", "integral": "percent"}
PREDICTOR_UNITS = {"time": "year", "precipitation": "cm", "nao": "1", "ao": "1"}
PREDICTOR_UNITS |= dict.fromkeys(("temperature", "tx", "tn"), "K")
JOINT = ("temperature", "precipitation")
FEWEST_FOR_SEASONS = 10  # dates; the fit gives up on a pixel with fewer observations


@dataclass(frozen=True)
class Layout:
    """Every task carries this, so it holds nothing large."""

    study: Study
    grid: GeoBox
    time: np.ndarray
    layers: tuple[str, ...]  # of the cube, less those that only canopy products read
    block_size: int
    cells: Cells
    predictors: tuple[str, ...]  # time first
    zones: ZoneFile | None
    land_cover: ClassRasters | None
    region: ZoneFile | None = None

    @property
    def years(self) -> np.ndarray:
        return years_of(self.time)

    @property
    def blocks(self) -> list[Block]:
        return list(blocks(self.grid.shape.yx, self.block_size))

    @property
    def has_seasons(self) -> bool:
        """A study of a few scenes goes straight to its canopy products."""
        return len(self.time) >= FEWEST_FOR_SEASONS or not self.study.canopy_products

    @property
    def has_joint_model(self) -> bool:
        return set(JOINT) <= set(self.predictors)

    def window(self, metric: str) -> Window:
        given: Mapping[Any, Window] = self.study.trends.windows
        return given.get(metric, DEFAULTS[metric])

    def store(self, name: str) -> Location:
        return self.study.output / f"{name}.zarr"

    def work(self, *parts: str) -> Location:
        return self.study.output.joinpath(WORK, *parts)

    def partial_sums(self, stage: str, block: Block) -> Location:
        return self.work(stage, f"{block.name}.npz")

    def block_tasks(
        self, key: str, compute: Callable[["Layout", Block], None], sums_of: str | None = None
    ) -> list[Task]:
        """A task for each block. With `sums_of`, each leaves that stage's partial sums."""
        return [
            Task(
                b.name,
                key,
                partial(compute, self, b),
                b.place,
                (self.partial_sums(sums_of, b),) if sums_of else (),
            )
            for b in self.blocks
        ]

    def provenance(self, title: str, *sections: str) -> dict[str, Any]:
        """A store's attributes: the settings that its contents depend on."""
        settings = self.study.model_dump(mode="json", include=set(sections), exclude_none=True)
        return {"title": title, "greenup_settings": json.dumps(settings)}

    def pixel_coordinates(self, **others: Any) -> xr.Dataset:
        return grid_coordinates(self.grid).assign_coords(others)

    def slope_coordinates(self) -> dict[str, Any]:
        """`metric` and `predictor`, and the units of each of their slopes."""
        units = [[slope_units(m, p) for p in self.predictors] for m in METRICS]
        return {
            "metric": list(METRICS),
            "predictor": list(self.predictors),
            "slope_units": (("metric", "predictor"), np.array(units)),
        }


def slope_units(metric: str, predictor: str) -> str:
    per = PREDICTOR_UNITS[predictor]
    return METRIC_UNITS[metric] + ("" if per == "1" else f" {per}-1")


def statistic_attributes(name: str, meaning: str) -> dict[str, str]:
    if "slope" in name or name == "stderr":
        return {
            "long_name": meaning,
            "units": "slope_units",
            "comment": "units are in that coordinate",
        }
    return {"long_name": meaning, "units": "1"}


def save_arrays(path: Location, arrays: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    write_whole(path, buffer.getvalue())


def load_arrays(path: Location, prefix: str = "") -> dict[str, np.ndarray]:
    """Those of the saved arrays whose names start with `prefix`, named without it."""
    with path.open("rb") as stream, np.load(stream) as saved:
        return {name.removeprefix(prefix): saved[name] for name in saved if name.startswith(prefix)}
