"""`stack`: any rasters with one band per date."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.files import InputFile, describe
from greenup.indices.quality import Quality
from greenup.sensors.granule import (
    Arrays,
    Candidate,
    Granule,
    Header,
    Layer,
    LayerInfo,
    Notices,
    Product,
    delay_from_day_of_year,
)
from greenup.sensors.source import Source
from greenup.store.cube import FILL, pack
from greenup.tables.text import read_text
from greenup.tables.values import parse_dates

_ROLES = ("red", "nir", "index", "day_of_year")
_REFLECTANCE = (-0.2, 1.6)  # what atmospheric correction can give


def _paths(source: Source) -> dict[str, InputFile]:
    given = {role: getattr(source, role) for role in _ROLES if getattr(source, role) is not None}
    if {"red", "nir", "index"} & set(given) not in ({"red", "nir"}, {"index"}):
        raise GreenupError("a stack needs source.red and source.nir, or else source.index alone")
    return {role: describe(path) for role, path in given.items()}


def select(source: Source, notices: Notices) -> list[Candidate]:
    return [Candidate(file) for file in _paths(source).values()]


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    dates = _read_dates(source)
    layers, scalings = {}, {}
    for role, file in _paths(source).items():
        info = headers[file][""]
        if info.bands != len(dates):
            raise GreenupError(
                f"{file.path} has {info.bands} bands, but {source.dates} has {len(dates)} dates; "
                "give one date per band"
            )
        layers[role] = Layer(file, "", info, tuple(range(info.bands)))
        scalings[role] = _scaling(role, file, info, source)
    first = next(iter(layers.values()))
    for layer in layers.values():
        if not _same_grid(layer.info, first.info):
            raise GreenupError(
                f"{layer.file.path} and {first.file.path} lie on different grids; warp one"
            )
    gives = {"delay" if role == "day_of_year" else role for role in layers} | {"quality"}
    decode = _Decoder(scalings, first.file.name)
    return [Granule(tuple(dates), first.info.footprint, layers, decode, frozenset(gives))]


def _same_grid(a: LayerInfo, b: LayerInfo) -> bool:
    one, other = a.footprint.grid, b.footprint.grid
    shift = np.abs(np.subtract(one.boundingbox.bbox, other.boundingbox.bbox)).max()
    return (
        one.shape == other.shape and one.crs == other.crs and shift < 0.01 * abs(one.resolution.x)
    )


def _read_dates(source: Source) -> np.ndarray:
    if source.dates is None:
        raise GreenupError("source.dates is missing; give a text file with one date per band")
    lines = {
        n: line.strip(" \t,;\"'") for n, line in enumerate(read_text(source.dates).split("\n"), 1)
    }
    lines = {n: line for n, line in lines.items() if line and not line.startswith("#")}
    while lines and not re.search(r"\d\d", lines[min(lines)]):  # a title or a header
        del lines[min(lines)]
    if not lines:
        raise GreenupError(f"{source.dates} holds no dates; give one per line, such as 2001-12-31")
    cells = pd.Series(lines, dtype=object)
    option = "source.date_order to dmy or mdy"
    dates = parse_dates(cells, lambda n: f"{source.dates}, line {n}", source.date_order, option)
    return dates.to_numpy().astype("M8[D]")


def _scaling(
    role: str, file: InputFile, info: LayerInfo, source: Source
) -> tuple[float, float, tuple]:
    fills = tuple(value for value in (info.nodata, source.nodata) if value is not None)
    if role == "day_of_year":
        return 1.0, 0.0, fills
    # Files converted from MODIS keep its habit of giving the divisor as the scale.
    scale = source.scale or (1 / info.scale if info.scale >= 100 else info.scale)
    if role != "index" and scale == 1 and np.dtype(info.dtype).kind in "iu":
        raise GreenupError(
            f"{file.path} holds integers and no scale; set source.scale (0.0001 for MODIS), and "
            "source.offset if the product has one"
        )
    return scale, info.offset if source.offset is None else source.offset, fills


@dataclass(frozen=True)
class _Decoder:
    scalings: Mapping[str, tuple[float, float, tuple]]  # scale, offset and fill values, by role
    name: str

    def __call__(self, dn: Arrays, dates: np.ndarray) -> Arrays:
        layers, present = {}, np.True_
        for role, (scale, offset, fills) in self.scalings.items():
            with np.errstate(over="ignore"):
                values = dn[role].astype(np.float32) * np.float32(scale) + np.float32(offset)
                for fill in fills:
                    values[dn[role] == fill] = np.nan
            values[np.isinf(values)] = np.nan
            if role == "day_of_year":
                layers["delay"], known = delay_from_day_of_year(values, dates)
            elif role == "index":
                layers[role], known = values, values == values
            else:
                layers[role] = pack(role, self._plausible(role, values))
                known = layers[role] != FILL
            present = present & known
        quality = np.where(present, np.uint8(Quality.GOOD), np.uint8(Quality.MISSING))
        return layers | {"quality": quality}

    def _plausible(self, role: str, values: np.ndarray) -> np.ndarray:
        high = values > _REFLECTANCE[1]
        if high.sum() > 0.5 * (values > 0).sum() and values[high].min() < values[high].max():
            raise GreenupError(
                f"{role} reflectance in the stack of {self.name} is around "
                f"{np.median(values[high]):.4g}, not 0-1; set source.scale, such as 0.0001"
            )
        return np.where(high | (values < _REFLECTANCE[0]), np.nan, values)


STACK = Product(
    frozenset({*_ROLES, "dates", "date_order", "scale", "offset", "nodata"}), select, assemble
)
