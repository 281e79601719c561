"""Zones from any vector file that GDAL reads."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from greenup.errors import GreenupError
from greenup.inputs.sections import ExistingPath, Section
from greenup.store.files import InputFile, Location, describe, fingerprint, is_local
from greenup.store.grids import transformer

_USUAL_FIELDS = ("name", "name_en", "admin", "label", "zone", "region", "nuts_name", "id")


class Zones(Section):
    path: ExistingPath
    field: str | None = None
    layer: str | None = None


@dataclass(frozen=True)
class ZoneFile:
    """Small enough to send with every task; each worker reads the shapes once."""

    file: InputFile
    layer: str | None
    field: str | None
    crs: str
    names: tuple[str, ...]  # features that share a name are one zone

    @classmethod
    def open(cls, path: Location, field: str | None, layer: str | None) -> "ZoneFile":
        if not is_local(path):
            raise GreenupError(
                f"{path} is not on disk; give a local file that the workers can read"
            )
        import pyogrio  # it loads a GDAL of its own, which few studies need

        try:
            layers = [name for name, kind in pyogrio.list_layers(path) if kind]
            if layer not in layers and (layer or len(layers) != 1):
                raise GreenupError(
                    f"{path} has the layers {', '.join(layers)}; set zones.layer to one"
                )
            info = pyogrio.read_info(path, layer=layer or layers[0])
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise GreenupError(
                f"{path} cannot be read as vectors ({error}); check the path"
            ) from None
        if not info["crs"]:
            raise GreenupError(
                f"{path} has no coordinate system; keep its .prj beside it, or assign one"
            )
        fields = {name.lower(): name for name in info["fields"]}
        texts = [
            n.lower()
            for n, kind in zip(info["fields"], info["dtypes"], strict=True)
            if kind == "object"
        ]
        if field and field.lower() not in fields:
            raise GreenupError(
                f"{path} has no field {field!r}; set zones.field to one of "
                f"{', '.join(fields.values())}"
            )
        wanted = [field.lower()] if field else [*_USUAL_FIELDS, *texts]
        chosen = next((fields[name] for name in wanted if name in fields), None)
        file, layer = describe(path), layer or layers[0]
        shapes, labels = _features(file, layer, chosen)
        if not len(shapes):
            raise GreenupError(f"{path} has no polygons; give zones as areas")
        return cls(file, layer, chosen, info["crs"], tuple(sorted(set(labels))))

    @property
    def identity(self) -> tuple[Any, ...]:
        return (
            self.file.identity,
            self.layer,
            self.crs,
            _features(self.file, self.layer, self.field)[1],
        )

    @property
    def outline(self) -> str:
        """A checksum of the ground that it covers, whatever the file's name and time."""
        return fingerprint(self.crs, sorted(shapely.to_wkb(self.shapes, hex=True)))

    @property
    def shapes(self) -> np.ndarray:
        return _features(self.file, self.layer, self.field)[0]

    def bounds_of(self, number: int) -> tuple[float, float, float, float]:
        """Left, bottom, right and top of one of `names`, in the file's own coordinates."""
        shapes, labels = _features(self.file, self.layer, self.field)
        return tuple(shapely.total_bounds(shapes[np.array(labels) == self.names[number]]))

    def bounds_within(self, box: tuple[float, ...] | None) -> tuple[float, ...]:
        """West, south, east and north in degrees, cut to a box."""
        own = transformer(self.crs, "EPSG:4326").transform_bounds(
            *shapely.total_bounds(self.shapes)
        )
        return (*map(max, own[:2], (box or own)[:2]), *map(min, own[2:], (box or own)[2:]))

    def number(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Each point's place in `names`, or -1. Of overlapping zones, the file's first counts."""
        shapes, labels = _features(self.file, self.layer, self.field)
        x, y = transformer("EPSG:4326", self.crs).transform(longitude, latitude)
        numbers, valid = np.full(len(x), -1), np.isfinite(x) & np.isfinite(y)
        order = {name: k for k, name in enumerate(self.names)}
        west, south, east, north = shapely.bounds(shapes).T
        if valid.any():
            near = (west <= x[valid].max()) & (east >= x[valid].min())
            for k in np.flatnonzero(near & (south <= y[valid].max()) & (north >= y[valid].min())):
                free = valid & (numbers < 0) & (x >= west[k]) & (x <= east[k])
                free[free] = shapely.intersects_xy(shapes[k], x[free], y[free])
                numbers[free] = order[labels[k]]
        return numbers


@lru_cache(maxsize=2)
def _features(
    file: InputFile, layer: str | None, field: str | None
) -> tuple[np.ndarray, list[str]]:
    import pyogrio

    _, _, geometry, columns = pyogrio.raw.read(
        file.path, layer=layer, columns=[field] if field else []
    )
    shapes = shapely.from_wkb(geometry)
    areas = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    labels = columns[0] if field else np.arange(1, len(shapes) + 1)
    return shapes[areas], ["(unnamed)" if label is None else str(label) for label in labels[areas]]
