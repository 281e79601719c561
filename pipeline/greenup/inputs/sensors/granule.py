"""What every product's module turns its files into."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from greenup.errors import GreenupError
from greenup.inputs.sensors.source import Source
from greenup.store.files import BUNDLES, InputFile, is_local
from greenup.store.grids import Block

_MOST_NAMED = 200


class Footprint(NamedTuple):
    """A raster's grid, in a form that is cheap to compare and to cache."""

    crs: str
    transform: tuple[float, ...]  # the six coefficients of an Affine
    shape: tuple[int, int]

    @property
    def grid(self) -> GeoBox:
        return _grid(self)


@lru_cache(maxsize=4096)
def _grid(footprint: Footprint) -> GeoBox:
    return GeoBox(footprint.shape, Affine(*footprint.transform), footprint.crs)


class LayerInfo(NamedTuple):
    """What a file's header says about one of its layers."""

    footprint: Footprint
    dtype: str
    bands: int = 1
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    labels: tuple[str, ...] = ()  # of the bands: descriptions or dates
    facts: Mapping[str, Any] = {}  # from an ENVI header or a metadata file

    @classmethod
    def of_facts(cls, facts: Mapping[str, Any]) -> "LayerInfo":
        return cls(Footprint("", (), (0, 0)), "", facts=facts)


Header = Mapping[str, LayerInfo]  # by layer name; a plain raster has one layer, named ""


class Layer(NamedTuple):
    file: InputFile
    name: str
    info: LayerInfo
    bands: tuple[int, ...] = (0,)  # the band for each of the granule's dates

    @property
    def address(self) -> str:
        """The file's path, running on to the member if it is an archive."""
        path = self.file.path.as_posix() if is_local(self.file.path) else str(self.file.path)
        return f"{path}/{self.name}" if path.lower().endswith(BUNDLES) else path


Arrays = dict[str, np.ndarray]


class Granule(NamedTuple):
    """Layers that share a footprint and dates, and the rule that turns them into the cube's."""

    dates: tuple[np.datetime64, ...]
    footprint: Footprint
    layers: Mapping[str, Layer]  # by their role in `decode`
    decode: Callable[[Arrays, np.ndarray], Arrays]  # takes (date, row, column) arrays, and dates
    gives: frozenset[str]  # the cube's layers that it returns
    amend: Callable[[Arrays, Block], Arrays] | None = None  # a window's numbers, before `decode`


class Sighting(NamedTuple):
    """What a file's name says about it."""

    product: str
    place: str  # a tile, or a path and row
    date: Any  # a datetime64, or None
    collection: str
    version: str  # sorts by age
    role: str  # empty for a layer that we do not use
    clock: str = ""  # tells two passes of one day apart


class Candidate(NamedTuple):
    """A file that belongs to the product, going by its name."""

    file: InputFile
    date: np.datetime64 | None = None  # if the name tells
    companion: bool = False  # it only adds to another file of its date


@dataclass
class Notices:
    """What the user should know about the inputs."""

    lines: list[str] = field(default_factory=list)

    rejected: list[str] = field(default_factory=list)

    def add(self, line: str) -> None:
        if line not in self.lines:
            self.lines.append(line)

    def reject(self, reason: str) -> None:
        """Note an unusable file. They are all named together, by `settle`."""
        self.rejected.append(reason)

    def settle(self, skip: bool) -> None:
        reasons, self.rejected = list(dict.fromkeys(self.rejected)), []
        if reasons and not skip:
            raise GreenupError(
                f"{'; '.join(reasons[:_MOST_NAMED])}"
                + (f"; and {len(reasons) - _MOST_NAMED} more" if len(reasons) > _MOST_NAMED else "")
                + ". Download again or remove, or set source.skip_unreadable: true"
            )
        self.lines += [f"skipped: {reason}" for reason in reasons]


class Product(NamedTuple):
    keys: frozenset[str]  # of `source`, beyond the common ones
    identify: Callable[[str], Sighting | None]
    select: Callable[[Source, Notices], list[Candidate]]
    assemble: Callable[[Source, Mapping[InputFile, Header], Notices], list[Granule]]
    warps: bool = False  # its scenes differ in projection, so they are resampled unasked


def examples(names: list[str]) -> str:
    """A short list for a message."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def delay_from_day_of_year(day: np.ndarray, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days from each composite's date to its pixels' own, and where that is credible.

    A composite from late December holds days of the next January.
    """
    year = dates.astype("M8[Y]")
    own = ((dates - year).astype(np.int16) + 1)[:, None, None]
    length = ((year + 1).astype("M8[D]") - year).astype(np.int16)[:, None, None]
    known = (day >= 1) & (day <= 366)
    delay = np.where(known, day, 0).astype(np.int16) - own
    delay = np.where(delay < -183, delay + length, delay)
    known &= np.abs(delay) <= 64
    return np.where(known, delay, 0).astype(np.int8), known
