"""Phenology: the cube into `phenology.zarr`, one block of whole series at a time."""

from typing import Any

import numpy as np

from greenup.errors import GreenupError
from greenup.execution.stage import Stage
from greenup.science.indices.quality import Quality
from greenup.science.seasons.options import SeasonOptions
from greenup.science.seasons.status import Status
from greenup.science.seasons.variables import attributes
from greenup.stages.layout import Layout
from greenup.stages.series import Series, prepare, seasons_of
from greenup.store.cube import unpack
from greenup.store.files import fingerprint
from greenup.store.grids import Block, grid_of, longitude_latitude
from greenup.store.zarrs import Schema, Variable, open_array, open_dataset, write_block

_VALUES_AT_ONCE = 100_000  # per layer, so that the index's temporaries stay in cache


def phenology_stage(layout: Layout, ingest: Stage) -> Stage:
    study, side = layout.study, layout.block_size
    settings = study.phenology
    dimensions, chunks = ("year", "season", "y", "x"), (len(layout.years), 1, side, side)
    variables = {
        name: Variable(dimensions, chunks, attributes(name)) for name in settings.variables
    }
    variables["status"] = Variable(dimensions, chunks, attributes("status"), "uint8", 255)
    if uses_ppi(layout):
        meaning = {"long_name": "the maximum NIR less red that PPI was computed with", "units": "1"}
        variables["dvi_max"] = Variable(("y", "x"), (side, side), meaning)

    by_class = study.land_cover and (study.land_cover.keep or study.land_cover.seasons)
    cover = by_class and layout.land_cover and layout.land_cover.identity
    rules = (
        study.land_cover.model_dump(include={"keep", "seasons"})
        if study.land_cover and by_class
        else None
    )
    key = fingerprint(
        ingest.key,
        settings.model_dump(exclude={"preset"}),
        cover or None,
        rules,
        _frozen_identity(layout),
    )
    seasons = np.arange(1, settings.max_seasons + 1)
    coordinates = layout.pixel_coordinates(year=layout.years, season=seasons)
    provenance = layout.provenance("Growing seasons", "source", "phenology", "land_cover")
    tasks = layout.block_tasks(key, _fit_block)
    return Stage(
        "phenology",
        [tasks],
        layout.store("phenology"),
        Schema(key, coordinates, variables, provenance),
    )


def uses_ppi(layout: Layout) -> bool:
    return layout.study.phenology.index == "ppi" and "index" not in layout.layers


def _frozen_identity(layout: Layout) -> str | None:
    store = layout.study.phenology.dvi_max
    if store is None or isinstance(store, float):
        return None
    if store == layout.store("phenology"):
        raise GreenupError(
            f"phenology.dvi_max is {store}, which this run replaces; give a copy of it"
        )
    earlier = open_dataset(store)
    bounds = [grid.boundingbox.bbox for grid in (grid_of(earlier), layout.grid)]
    if (
        "dvi_max" not in earlier
        or earlier["dvi_max"].shape != layout.grid.shape.yx
        or not np.allclose(bounds[0], bounds[1], rtol=1e-7)
    ):
        raise GreenupError(
            f"{store} has no dvi_max on this study's grid; give the phenology.zarr of a PPI run "
            "of the same area"
        )
    return earlier.attrs["greenup_key"]


def frozen_dvi_max(layout: Layout, block: Block) -> np.ndarray | None:
    given = layout.study.phenology.dvi_max
    if given is None or isinstance(given, float):
        return None if given is None else np.full(np.prod(block.shape), given, np.float32)
    return open_array(given, "dvi_max")[tuple(block)].ravel()


def options_by_pixel(layout: Layout, block: Block) -> list[tuple[SeasonOptions, np.ndarray]]:
    """Each set of options with the pixels that it applies to. Masked pixels are in none."""
    settings, cover = layout.study.phenology, layout.study.land_cover
    remaining = np.ones(np.prod(block.shape), bool)
    if not (cover and layout.land_cover and (cover.keep or cover.seasons)):
        return [(settings.options, remaining)]
    classes = layout.land_cover.at(*longitude_latitude(layout.grid, block))
    if cover.keep:
        remaining = np.isin(classes, cover.keep)
    special = [
        (own.over(settings.options), remaining & (classes == code))
        for code, own in cover.seasons.items()
    ]
    return [*special, (settings.options, remaining & ~np.isin(classes, list(cover.seasons)))]


def read_columns(layout: Layout, block: Block, names: Any) -> dict[str, np.ndarray]:
    """The cube's layers as stored, each (time, pixel)."""
    cube = layout.store("cube")
    return {
        n: open_array(cube, n)[(slice(None), *block)].reshape(len(layout.time), -1) for n in names
    }


def _fit_block(layout: Layout, block: Block) -> None:
    settings, pixels = layout.study.phenology, int(np.prod(block.shape))
    names, shape = settings.variables, (len(layout.years), settings.max_seasons, pixels)
    values = np.full((len(names), *shape), np.nan, np.float32)
    status, dvi_max = np.full(shape, Status.MASKED, np.uint8), np.full(pixels, np.nan, np.float32)

    stored = read_columns(layout, block, ["quality"])
    observed = stored["quality"].min(axis=0) < Quality.CLOUD
    groups = options_by_pixel(layout, block)
    if any((observed & chosen).any() for _, chosen in groups):  # the sea costs nothing more
        stored |= read_columns(layout, block, set(layout.layers) - {"quality"})
        latitude, frozen = longitude_latitude(layout.grid, block)[1], frozen_dvi_max(layout, block)
    width = max(_VALUES_AT_ONCE // len(layout.time) // 16, 4) * 16
    for options, chosen in groups:
        status[..., chosen] = Status.NO_DATA
        columns, slots = np.flatnonzero(chosen & observed), slice(options.max_seasons)
        for first in range(0, len(columns), width):
            part: Any = columns[first : first + width]
            if part[-1] - part[0] == len(part) - 1:
                part = slice(part[0], part[-1] + 1)
            series = Series(
                layout.time, unpack({n: a[:, part] for n, a in stored.items()}), latitude[part]
            )
            prepared = prepare(series, settings.index, None if frozen is None else frozen[part])
            status[..., part] = Status.NO_SUCH_SEASON
            values[:, :, slots, part], status[:, slots, part] = seasons_of(
                series, prepared, options, names
            )
            dvi_max[part] = prepared.dvi_max

    store, where = layout.store("phenology"), (slice(None), slice(None), *block)
    results: dict[str, Any] = dict(zip(names, values, strict=True))
    for name, result in (results | {"status": status}).items():
        write_block(store, name, where, result.reshape(*shape[:2], *block.shape))
    if uses_ppi(layout):
        write_block(store, "dvi_max", tuple(block), dvi_max.reshape(block.shape))
