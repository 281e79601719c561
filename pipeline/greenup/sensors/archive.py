"""From a study's source to one grid, one time axis, and the granules that fill them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from greenup.errors import GreenupError
from greenup.files import InputFile
from greenup.sensors.granule import Footprint, Granule, Header, Notices
from greenup.sensors.registry import product_of
from greenup.sensors.source import Source
from greenup.store.grids import Block, transformer, whole

_TOLERANCE = 0.02  # pixels; the corners in MODIS files are off by millimetres
HeaderReader = Callable[[list[InputFile]], Mapping[InputFile, Header]]


@dataclass(frozen=True)
class Archive:
    grid: GeoBox
    time: np.ndarray  # datetime64[D], rising
    granules: list[Granule]
    places: Mapping[Footprint, Block]  # on the grid, beyond whose edges they may reach
    layers: tuple[str, ...]


def open_archive(source: Source, read_headers: HeaderReader, notices: Notices) -> Archive:
    """Only the files that the study needs are opened, and only their headers."""
    product = product_of(source)
    candidates = product.select(source, notices)
    named = Counter(c.date for c in candidates if c.date is not None and not c.companion)
    kept = _choose_dates(named, source)
    files = [c.file for c in candidates if c.date is None or c.date in kept]
    granules = product.assemble(source, read_headers(list(dict.fromkeys(files))), notices)
    if not granules:
        raise GreenupError("no readable granule is left; check source.path and source.years")

    kept = _choose_dates(Counter(date for granule in granules for date in granule.dates), source)
    granules = [granule for granule in granules if not kept.isdisjoint(granule.dates)]
    granules.sort(key=lambda g: (g.dates[0], next(iter(g.layers.values())).file.name))
    grid, places = _common_grid(granules, source)
    granules = [granule for granule in granules if granule.footprint in places]
    time = np.array(sorted(kept.intersection(d for granule in granules for d in granule.dates)))
    layers = tuple(sorted(frozenset().union(*{granule.gives for granule in granules})))
    return Archive(grid, time, granules, places, layers)


def _choose_dates(counts: Counter, source: Source) -> set[np.datetime64]:
    """The dates within the years, thinned to the best covered one in each step of the year."""
    dates = np.array(sorted(counts), "M8[D]")
    years = dates.astype("M8[Y]").astype(int) + 1970
    wanted = np.ones(len(dates), bool)
    if source.years and len(dates):
        wanted = (years >= source.years[0]) & (years <= source.years[1])
        if not wanted.any():
            raise GreenupError(
                f"source.years is {list(source.years)}, but the archive covers {years[0]}-"
                f"{years[-1]}; change the years"
            )
    steps = (dates - dates.astype("M8[Y]")).astype(int) // (source.step or 1)
    best: dict[tuple[int, int], np.datetime64] = {}
    for date, year, step in zip(dates[wanted], years[wanted], steps[wanted], strict=True):
        if counts[date] > counts[best.setdefault((year, step), date)]:
            best[year, step] = date
    return set(best.values())


def _common_grid(granules: list[Granule], source: Source) -> tuple[GeoBox, dict[Footprint, Block]]:
    names = {g.footprint: next(iter(g.layers.values())).file for g in reversed(granules)}
    first = granules[0].footprint
    places = {}
    for footprint, file in names.items():
        if (place := _place_on(first.grid, footprint.grid)) is None:
            raise GreenupError(
                f"{file.path} and {names[first].path} lie on grids that do not match (pixels of "
                f"{footprint.transform[0]:.6g} and {first.transform[0]:.6g}); keep one kind"
            )
        places[footprint] = place
    if source.bbox:
        box = _box_on(first.grid, source.bbox)
        parts = {footprint: place.overlap(box) for footprint, place in places.items()}
        places = {footprint: places[footprint] for footprint, part in parts.items() if part}
        if not places:
            raise GreenupError(
                f"source.bbox {list(source.bbox)} lies outside the archive; give degrees as "
                "[west, south, east, north]"
            )
        extent = _hull([part for part in parts.values() if part])
    else:
        extent = _hull(list(places.values()))
    transform = first.grid.transform @ Affine.translation(extent.columns.start, extent.rows.start)
    grid = GeoBox(extent.shape, transform, first.grid.crs)
    return grid, {footprint: place.within(extent) for footprint, place in places.items()}


def _hull(parts: list[Block]) -> Block:
    axes = zip(*parts, strict=True)
    return Block(*(slice(min(s.start for s in axis), max(s.stop for s in axis)) for axis in axes))


def _place_on(lattice: GeoBox, grid: GeoBox) -> Block | None:
    """Where `grid` lies among the pixels of `lattice`, if it shares them."""
    relative = ~lattice.transform @ grid.transform
    left, top = (round(value) for value in relative @ (0, 0))
    corners = [(0, 0), (grid.width, 0), (0, grid.height)]
    shift = np.subtract([relative @ corner for corner in corners], corners) - (left, top)
    if grid.crs != lattice.crs or np.abs(shift).max() > _TOLERANCE:
        return None
    return whole(grid.shape.yx).within(Block(slice(-top, None), slice(-left, None)))


def _box_on(lattice: GeoBox, bbox: tuple[float, float, float, float]) -> Block:
    longitude, latitude = np.meshgrid(np.linspace(*bbox[::2], 201), np.linspace(*bbox[1::2], 201))
    x, y = transformer("EPSG:4326", str(lattice.crs)).transform(longitude, latitude)
    valid = np.isfinite(x) & np.isfinite(y)
    if not valid.any():
        return whole((0, 0))
    columns, rows = ~lattice.transform @ (x[valid], y[valid])
    # The pixels whose centres can lie inside.
    return Block(
        *(slice(int(np.ceil(a.min() - 0.5)), int(np.floor(a.max() + 0.5))) for a in (rows, columns))
    )
