"""Read granules into a stretch of the cube.

Every pixel of the cube is one pixel of one granule, with its own flags. Nothing is interpolated.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox

from greenup.errors import GreenupError
from greenup.inputs.sensors.formats import read_layers
from greenup.inputs.sensors.granule import Arrays, Footprint, Granule, Layer
from greenup.inputs.sensors.placement import Place
from greenup.store.cube import empty
from greenup.store.files import InputFile
from greenup.store.grids import Block, applied, centres, transformer

_MOST_VALUES = 12_000_000  # of one layer, decoded at once


class Piece(NamedTuple):
    """Some dates of a granule, and where they go."""

    granule: Granule
    place: Place
    steps: tuple[int, ...]  # for each of its dates, along the stretch's time


def only_dates(granule: Granule, chosen: list[int]) -> Granule:
    if len(chosen) == len(granule.dates):
        return granule
    layers = {
        role: layer._replace(bands=tuple(layer.bands[k] for k in chosen))
        for role, layer in granule.layers.items()
    }
    return granule._replace(dates=tuple(granule.dates[k] for k in chosen), layers=layers)


def read_mosaic(
    pieces: list[Piece], grid: GeoBox, region: Block, time: np.ndarray, names: tuple[str, ...]
) -> Arrays:
    """The cube's layers for a region and some dates."""
    mosaic = {name: empty(name, (len(time), *region.shape)) for name in names}
    filled: dict[int, list[Block]] = defaultdict(list)
    positions: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # of the region's pixels, by CRS
    for granule, place, steps in pieces:
        part, crs = place.block.overlap(region), granule.footprint.crs
        assert part is not None
        inner = part.within(region)
        if place.aligned:
            decoded = _decode(granule, part.within(place.block))
        else:
            if crs not in positions:
                positions = {crs: transformer(str(grid.crs), crs).transform(*centres(grid, region))}
            decoded = _nearest(granule, *(axis[inner] for axis in positions[crs]))
        for k, step in enumerate(steps if decoded else ()):
            target = {name: mosaic[name][step][inner] for name in names}
            new = {name: decoded[name][k] if name in decoded else empty(name, ()) for name in names}
            if late := int((granule.dates[k] - time[step]).astype(int)):
                new["delay"] = new["delay"] + np.int8(late)
            better = _is_better(new, target) if any(map(part.overlap, filled[step])) else True
            for name in names:
                np.copyto(target[name], new[name], where=better)
            filled[step].append(part)
    return mosaic


def _is_better(new: Arrays, old: Arrays) -> np.ndarray:
    """The better flag wins; then the greener observation, since haze and shadow lower NDVI."""
    if "index" in new:
        greener = new["index"] > old["index"]
    else:
        greener = (
            new["nir"].astype(np.int32) * old["red"] > old["nir"].astype(np.int32) * new["red"]
        )
    return (new["quality"] < old["quality"]) | ((new["quality"] == old["quality"]) & greener)


def _nearest(granule: Granule, x: np.ndarray, y: np.ndarray) -> Arrays:
    """The granule's pixels under these points of its own CRS; nothing if it has none."""
    grid = granule.footprint.grid
    with np.errstate(invalid="ignore"):
        column, row = (np.floor(axis + 1e-6) for axis in applied(~grid.transform, x, y))
    inside = (row >= 0) & (row < grid.height) & (column >= 0) & (column < grid.width)
    if not inside.any():
        return {}
    window, picks = _around(row[inside].astype(np.intp), column[inside].astype(np.intp))
    resampled: Arrays = {}
    points = np.flatnonzero(inside)
    # A fine granule under a coarse grid is far larger than the result, so it is read in strips.
    height = max(_MOST_VALUES // (window.shape[1] * len(granule.dates)), 1)
    strip = picks[0] // height
    for here in (strip == number for number in np.unique(strip)):
        part, (down, across) = _around(
            picks[0][here] + window.rows.start, picks[1][here] + window.columns.start
        )
        for name, values in _decode(granule, part).items():
            if name not in resampled:
                resampled[name] = empty(name, (len(values), *inside.shape))
            resampled[name].reshape(len(values), -1)[:, points[here]] = values[:, down, across]
    return resampled


def _around(row: np.ndarray, column: np.ndarray) -> tuple[Block, tuple[np.ndarray, np.ndarray]]:
    """The window that holds some pixels, and their places in it."""
    window = Block(*(slice(int(axis.min()), int(axis.max()) + 1) for axis in (row, column)))
    return window, (row - window.rows.start, column - window.columns.start)


def _picks(own: Footprint, fine: Footprint, window: Block) -> tuple[np.ndarray, np.ndarray] | None:
    """The rows and columns of a coarser layer under a window, or None if it has the same grid."""
    if own.shape == fine.shape and np.allclose(
        own.transform, fine.transform, rtol=0, atol=0.02 * abs(fine.transform[0])
    ):
        return None
    t, (row, column) = ~own.grid.transform @ fine.grid.transform, np.ogrid[window]
    row, column = t.f + t.e * (row + 0.5), t.c + t.a * (column + 0.5)
    return row.clip(0, own.shape[0] - 1).astype(np.intp), column.clip(0, own.shape[1] - 1).astype(
        np.intp
    )


def _decode(granule: Granule, window: Block) -> Arrays:
    by_file: dict[InputFile, dict[str, tuple[Layer, Block]]] = defaultdict(dict)
    coarser = {}
    for role, layer in granule.layers.items():
        own = window
        if (picks := _picks(layer.info.footprint, granule.footprint, window)) is not None:
            own, coarser[role] = _around(*picks)
        by_file[layer.file][role] = layer, own
    dn = {
        role: a for file, wanted in by_file.items() for role, a in read_layers(file, wanted).items()
    }
    dn |= {role: dn[role][:, row, column] for role, (row, column) in coarser.items()}
    try:
        dn = granule.amend(dn, window) if granule.amend else dn
        return granule.decode(dn, np.array(granule.dates))
    except GreenupError as error:
        raise GreenupError(f"{next(iter(granule.layers.values())).address}: {error}") from None
