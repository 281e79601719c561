"""From a study's source to one grid, one time axis, and the granules that fill them."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Arrays, Footprint, Granule, Header, Notices, only_dates
from greenup.inputs.sensors.placement import Place, common_grid
from greenup.inputs.sensors.registry import product_of
from greenup.inputs.sensors.source import Source
from greenup.store.files import InputFile
from greenup.store.grids import Block, whole

HeaderReader = Callable[[list[InputFile]], Mapping[InputFile, Header]]


class Reader(NamedTuple):
    """How a plan gets to see its inputs: on workers and remembered, or here and now."""

    headers: HeaderReader
    samples: Callable[[list[tuple[Granule, Block]]], list[Arrays]]


@dataclass(frozen=True)
class Archive:
    grid: GeoBox
    steps: Mapping[np.datetime64, int]  # where each date that is used goes along `time`
    time: np.ndarray  # datetime64[D], rising
    granules: list[Granule]
    places: Mapping[Footprint, Place]
    layers: tuple[str, ...]
    index: str  # the kind of the layer `index`, as `plausibility` names it; empty without one
    revision: int  # of the product's reader


def open_archive(source: Source, reader: Reader, notices: Notices) -> Archive:
    """Only the files that the study needs are opened: their headers, and at most a few pixels."""
    product = product_of(source)
    candidates = product.select(source, notices)
    named = Counter(c.date for c in candidates if c.date is not None and not c.companion)
    kept = _choose_dates(named, source)
    files = [c.file for c in candidates if c.date is None or c.date in kept]
    granules = product.assemble(source, reader.headers(list(dict.fromkeys(files))), notices)
    notices.settle(source.skip_unreadable)
    if not granules:
        raise GreenupError(f"no usable {source.product[0]} data are left; check the source's paths")

    kept = _choose_dates(Counter(date for granule in granules for date in granule.dates), source)
    granules = [granule for granule in granules if not kept.isdisjoint(granule.dates)]
    granules.sort(key=lambda g: (g.dates[0], next(iter(g.layers.values())).file.name))
    grid, places = common_grid(granules, source, product.warps)
    granules = [granule for granule in granules if granule.footprint in places]
    if product.verify:
        wanted = [only_dates(g, [k for k, d in enumerate(g.dates) if d in kept]) for g in granules]

        def sample(chosen: list[Granule]) -> list[Arrays]:
            return reader.samples([(g, _part(g, places[g.footprint], grid)) for g in chosen])

        granules = product.verify(source, wanted, sample, notices)
    dates = np.array(sorted(kept.intersection(d for granule in granules for d in granule.dates)))
    into_period = (dates - dates.astype("M8[Y]")).astype(int) % (source.composite or 1)
    time, steps = np.unique(dates - into_period, return_inverse=True)
    layers = frozenset(["delay"] if source.composite else []).union(*{g.gives for g in granules})
    return Archive(
        grid,
        dict(zip(dates, steps.tolist(), strict=True)),
        time,
        granules,
        places,
        tuple(sorted(layers)),
        granules[0].quantity,
        product.revision,
    )


def _part(granule: Granule, place: Place, grid: GeoBox) -> Block:
    """Roughly the granule's pixels that lie on the cube's grid."""
    inside = place.block.overlap(whole(grid.shape.yx)) or place.block
    edges = zip(inside.within(place.block), place.block.shape, granule.footprint.shape, strict=True)
    return Block(*(slice(s.start * own // n, -(-s.stop * own // n)) for s, n, own in edges))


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
