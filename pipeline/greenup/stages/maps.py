"""Maps: the main results as Cloud-Optimized GeoTIFFs."""

from functools import partial
from typing import NamedTuple

from greenup.execution.stage import Stage, Task
from greenup.run.study import METRICS
from greenup.stages.layout import Layout, slope_units
from greenup.stages.trends import map_pieces
from greenup.store.files import Location, fingerprint
from greenup.store.geotiff import write_cog
from greenup.store.grids import whole
from greenup.store.zarrs import open_array, read_attributes


class Map(NamedTuple):
    store: str
    variable: str
    leading: tuple[int, ...]
    units: str


def map_path(layout: Layout, name: str) -> Location:
    return layout.study.output / "maps" / f"{name}.tif"


def scene_map(product: str, variable: str, date: object) -> str:
    return f"{product}_{variable}_{date}"


def _scene_maps(layout: Layout, stage: Stage) -> dict[str, Map]:
    """A canopy product's maps for every date. Its measures of doubt stay in the store."""
    assert stage.schema
    return {
        scene_map(stage.name, name, date): Map(stage.name, name, (k,), variable.attributes["units"])
        for k, date in enumerate(layout.time)
        for name, variable in stage.schema.variables.items()
        if name != "cost" and not name.endswith("_sd")
    }


def _season_maps(layout: Layout) -> dict[str, Map]:
    maps = {}
    for m, metric in enumerate(METRICS):
        maps[f"{metric}_mean"] = Map("trends", "mean", (m,), "day")
        for p, predictor in enumerate(layout.predictors):
            for store, infix in ("trends", ""), ("panels", "_panel"):
                stem = f"{metric}_{predictor}{infix}"
                maps[f"{stem}_slope"] = Map(store, "slope", (m, p), slope_units(metric, predictor))
                maps[f"{stem}_p"] = Map(store, "p", (m, p), "1")
    maps["years_with_dates"] = Map("trends", "n_years", (METRICS.index("los"), 0), "1")
    if layout.study.forcing:
        maps["forcing_requirement"] = Map("forcing", "requirement", (), "K day")
        maps["forcing_rmse"] = Map("forcing", "rmse", (), "day")
    return maps


def maps_stage(layout: Layout, upstream: list[Stage]) -> Stage:
    keys = {stage.name: stage.key for stage in upstream}
    maps = _season_maps(layout) if layout.has_seasons else {}
    for stage in upstream:
        if stage.name in layout.study.canopy_products:
            maps |= _scene_maps(layout, stage)
    tasks = [
        Task(
            name,
            fingerprint(keys[m.store]),
            partial(_export, layout, name, m),
            name,
            (map_path(layout, name),),
        )
        for name, m in maps.items()
    ]
    return Stage("maps", [tasks])


def _export(layout: Layout, name: str, source: Map) -> None:
    store = layout.store(source.store)
    array, attributes = open_array(store, source.variable), read_attributes(store) or {}
    tags = {key: str(attributes[key]) for key in ("greenup_version", "greenup_settings")}
    if source.variable == "p":
        tags["p_limit"] = repr(float(open_array(store, "p_limit")[source.leading]))
    if source.variable == "flag":
        tags["flag_values"] = " ".join(map(str, array.attrs["flag_values"]))
        tags["flag_meanings"] = array.attrs["flag_meanings"]
    if source.store == "panels":
        grid = layout.cells.grid(north_up=True)
        pieces = iter([(whole(layout.cells.shape), array[source.leading][::-1])])
    else:
        grid, pieces = layout.grid, map_pieces(layout, array, source.leading)
    write_cog(
        map_path(layout, name),
        grid,
        pieces,
        f"{name}: {array.attrs['long_name']}",
        source.units,
        tags,
    )
