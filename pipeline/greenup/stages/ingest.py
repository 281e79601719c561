"""Ingest: granules into `cube.zarr`, in the layout that the fit reads.

A task reads a slab of dates of one region, each file once, and writes one whole shard per layer.
The shard's chunks are the blocks of the later stages, so nothing is ever rechunked.
"""

import math
from collections import defaultdict
from dataclasses import is_dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from greenup.execution.stage import Stage, Task
from greenup.inputs.plausibility import index_words
from greenup.inputs.regions.zones import ZoneFile
from greenup.inputs.sensors.archive import Archive
from greenup.inputs.sensors.granule import only_dates
from greenup.inputs.sensors.mosaic import Piece, read_mosaic
from greenup.inputs.sensors.reflectance import OwnGaps
from greenup.inputs.sensors.source import Source
from greenup.stages.layout import Layout, Provenance
from greenup.store.cube import LAYERS, observation_bytes
from greenup.store.files import fingerprint
from greenup.store.grids import Block, blocks, longitude_latitude
from greenup.store.zarrs import Schema, Variable, write_block

_MOST_VALUES = 60_000_000  # per layer in a task: about 0.5 GB in all
_MOST_DATES = 46
_MOST_SIDE = 2400
_SCENE_BYTES = 400 * 2**20  # evening out detectors takes a whole scene
_STACK_SIDE, _STACK_DATES = 240, 256


class Area(NamedTuple):
    """The ground that a study is about. The cube is blank outside it."""

    bbox: tuple[float, float, float, float] | None
    region: ZoneFile | None


def shard_shape(archive: Archive, block_size: int) -> tuple[int, int]:
    """Dates and side of a shard. They do not depend on the number of dates, so a cube can grow."""
    # A file with many bands is cheap to read by window.
    if any(len(granule.dates) > 1 for granule in archive.granules):
        return _STACK_DATES, block_size * math.ceil(_STACK_SIDE / block_size)
    tile = max(max(place.block.shape) for place in archive.places.values())
    side = block_size * math.ceil(min(tile, _MOST_SIDE, max(archive.grid.shape)) / block_size)
    return max(min(_MOST_VALUES // side**2, _MOST_DATES), 1), side


def ingest_stage(
    layout: Layout, source: Source, area: Area, archive: Archive, provenance: Provenance
) -> Stage:
    layout = replace(layout, layers=archive.layers)
    slab, side = shard_shape(archive, layout.block_size)
    regions = list(blocks(layout.grid.shape.yx, side))
    touched = {
        f: [r for r in regions if r.overlap(place.block)] for f, place in archive.places.items()
    }
    step_of = archive.steps
    pieces: dict[tuple[int, str], list[Piece]] = defaultdict(list)
    for granule in archive.granules:
        by_slab = defaultdict(list)
        for k, date in enumerate(granule.dates):
            if date in step_of:
                by_slab[step_of[date] // slab].append(k)
        for number, chosen in by_slab.items():
            steps = tuple(step_of[granule.dates[k]] % slab for k in chosen)
            piece = Piece(only_dates(granule, chosen), archive.places[granule.footprint], steps)
            for region in touched[granule.footprint]:
                pieces[number, region.name].append(piece)

    occupied = {region.name: region for found in touched.values() for region in found}
    tasks = []
    for name, region in sorted(occupied.items()):
        for number, first in enumerate(range(0, len(layout.time), slab)):
            steps_here = slice(first, min(first + slab, len(layout.time)))
            dates, own = layout.time[steps_here], pieces[number, name]
            inputs = [_identity(p) for p in own]
            call = partial(_ingest, layout, area, own, region, steps_here)
            place = f"{dates[0]} to {dates[-1]}, {region.place}"
            tasks.append(Task(f"t{first}-{name}", fingerprint(str(dates), inputs), call, place))

    chunks, shards = (slab, layout.block_size, layout.block_size), (slab, side, side)
    variables = {
        name: Variable(
            ("time", "y", "x"),
            chunks,
            _attributes(source, name),
            packing.dtype,
            packing.fill,
            shards,
        )
        for name, packing in LAYERS.items()
        if name in layout.layers
    }
    key = fingerprint(
        source.decoding,
        _grid_identity(layout),
        sorted(occupied),
        area.region and area.region.identity,
        *[archive.revision] * (archive.revision > 0),  # so cubes from before revisions still count
    )
    attributes = provenance.attributes("Reflectance or a vegetation index", "source")
    if archive.index:
        attributes["index_name"] = index_words(archive.index)
    schema = Schema(key, layout.pixel_coordinates(time=layout.time), variables, attributes)
    values = math.prod(map(min, shards, (len(layout.time), *layout.grid.shape.yx)))
    memory = values * (observation_bytes(layout.layers) + 5)
    memory += _SCENE_BYTES if source.destripe or source.cross_track else 0
    return Stage(
        "ingest", [tasks], layout.store("cube"), schema, reads_stores=False, task_bytes=memory
    )


def _attributes(source: Source, name: str) -> dict[str, object]:
    attributes = LAYERS[name].attributes
    if not source.top_of_atmosphere:
        return attributes
    return attributes | {
        "long_name": attributes["long_name"].replace("surface", "top-of-atmosphere")
    }


def _identity(piece: Piece) -> object:
    layers = [(role, x.file.identity, x.name, x.bands) for role, x in piece.granule.layers.items()]
    decode = piece.granule.decode  # some hold facts from other files, such as the sun's height
    return (
        piece.steps,
        str(piece.granule.dates),
        layers,
        repr(decode) if is_dataclass(decode) else None,
        # Each of these counts only where it applies, so other cubes keep their keys.
        *[piece.granule.amend] * isinstance(piece.granule.amend, OwnGaps),
        *["spare"] * piece.granule.spare,
        *["unsigned"] * any(x.info.declared.unsigned for x in piece.granule.layers.values()),
    )


def _grid_identity(layout: Layout) -> tuple[object, ...]:
    return str(layout.grid.crs), tuple(layout.grid.transform), layout.grid.shape.yx


def _ingest(layout: Layout, area: Area, pieces: list[Piece], region: Block, steps: slice) -> None:
    mosaic = read_mosaic(pieces, layout.grid, region, layout.time[steps], layout.layers)
    outside = _outside(area, layout, region)
    for name in layout.layers:
        values = mosaic.pop(name)
        if outside is not None:
            np.copyto(values, np.array(LAYERS[name].fill, values.dtype), where=outside)
        write_block(layout.store("cube"), name, (steps, *region), values)


def _outside(area: Area, layout: Layout, region: Block) -> np.ndarray | None:
    """A box of longitudes is no rectangle on the grid, so its corners are blanked."""
    if not (bbox := area.bbox):
        return None
    longitude, latitude = longitude_latitude(layout.grid, region)
    inside = (
        (longitude >= bbox[0])
        & (latitude >= bbox[1])
        & (longitude <= bbox[2])
        & (latitude <= bbox[3])
    )
    if area.region:
        inside &= area.region.number(longitude, latitude) >= 0
    return ~inside.reshape(region.shape)
