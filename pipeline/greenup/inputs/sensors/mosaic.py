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
from greenup.inputs.sensors.reflectance import MISSING
from greenup.store.cube import empty
from greenup.store.files import InputFile
from greenup.store.grids import Block, applied, centres, transformer

_MOST_VALUES = 12_000_000  # of one layer, decoded at once


class Piece(NamedTuple):
    """Some dates of a granule, and where they go."""

    granule: Granule
    place: Place
    steps: tuple[int, ...]  # for each of its dates, along the stretch's time


def read_mosaic(
    pieces: list[Piece],
    grid: GeoBox,
    region: Block,
    time: np.ndarray,
    names: tuple[str, ...],
    onto: Arrays | None = None,
    taken: dict[int, list[Block]] | None = None,
) -> Arrays:
    """A region's layers on some dates, perhaps read `onto` some that are filled where `taken`."""
    mosaic = onto or {name: empty(name, (len(time), *region.shape)) for name in names}
    filled: dict[int, list[Block]] = defaultdict(list, {k: [*v] for k, v in (taken or {}).items()})
    positions: dict[str, tuple[np.ndarray, np.ndarray]] = {}  # of the region's pixels, by CRS
    for granule, place, steps in sorted(pieces, key=lambda piece: piece.granule.spare):
        part, crs = place.block.overlap(region), granule.footprint.crs
        assert part is not None
        inner = part.within(region)
        if granule.spare and not any((mosaic["quality"][s][inner] == MISSING).any() for s in steps):
            continue
        if place.aligned:
            decoded = decode_window(granule, part.within(place.block))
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
            if granule.spare:
                better = (target["quality"] == MISSING) & (new["quality"] != MISSING)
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
        for name, values in decode_window(granule, part).items():
            if name not in resampled:
                resampled[name] = empty(name, (len(values), *inside.shape))
            resampled[name].reshape(len(values), -1)[:, points[here]] = values[:, down, across]
    return resampled


def _around(row: np.ndarray, column: np.ndarray) -> tuple[Block, tuple[np.ndarray, np.ndarray]]:
    """The window that holds some pixels, and their places in it."""
    window = Block(*(slice(int(axis.min()), int(axis.max()) + 1) for axis in (row, column)))
    return window, (row - window.rows.start, column - window.columns.start)


def _positions(own: Footprint, fine: Footprint, window: Block) -> tuple[np.ndarray, ...] | None:
    """The rows and columns of another layer under a window, or None if it has the same grid."""
    same_crs = own.crs == fine.crs or own.grid.crs == fine.grid.crs
    if (
        same_crs
        and own.shape == fine.shape
        and np.allclose(own.transform, fine.transform, rtol=0, atol=0.02 * abs(fine.transform[0]))
    ):
        return None
    t, (row, column) = ~own.grid.transform @ fine.grid.transform, np.ogrid[window]
    if same_crs and not (t.b or t.d):
        return t.f + t.e * (row + 0.5), t.c + t.a * (column + 0.5)
    x, y = transformer(fine.crs, own.crs).transform(*centres(fine.grid, window))
    return applied(~own.grid.transform, x, y)[::-1]


def read_stored(granule: Granule, window: Block) -> tuple[Arrays, np.ndarray]:
    """A window's numbers by role, all on the granule's grid, and the pixels that a layer lacks."""
    by_file: dict[InputFile, dict[str, tuple[Layer, Block]]] = defaultdict(dict)
    picks, uncovered = {}, np.zeros((1, 1), bool)
    for role, layer in granule.layers.items():
        own, footprint = window, layer.info.footprint
        if (positions := _positions(footprint, granule.footprint, window)) is not None:
            whole_pixels = []
            for axis, size in zip(positions, footprint.shape, strict=True):
                # Cutting a coarse layer to an area can cost it the pixels that lie half outside.
                uncovered = uncovered | ~((axis >= -0.5) & (axis <= size + 0.5))
                whole_pixels.append(np.nan_to_num(axis).clip(0, size - 1).astype(np.intp))
            own, picks[role] = _around(*whole_pixels)
        by_file[layer.file][role] = layer, own
    dn = {
        role: a for file, wanted in by_file.items() for role, a in read_layers(file, wanted).items()
    }
    return dn | {role: dn[role][:, row, column] for role, (row, column) in picks.items()}, uncovered


def decode_window(granule: Granule, window: Block) -> Arrays:
    dn, uncovered = read_stored(granule, window)
    try:
        dn = granule.amend(dn, window) if granule.amend else dn
        layers = granule.decode(dn, np.array(granule.dates))
    except GreenupError as error:
        raise GreenupError(f"{next(iter(granule.layers.values())).address}: {error}") from None
    if uncovered.any():
        layers["quality"] = np.where(uncovered, MISSING, layers["quality"])
    return layers
