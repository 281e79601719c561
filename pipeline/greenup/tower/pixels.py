"""A footprint on the globe, among the MODIS pixels that it falls in."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import Proj

from greenup.errors import GreenupError
from greenup.inputs.sensors.modis_tiles import TILE
from greenup.tower.physics.view import View

_PER_TILE = {250: 4800, 500: 2400, 1000: 1200}
_PER_DEGREE = TILE / 10  # on the grid's sphere, which takes WGS 84 coordinates as they are
_MOST_PIXELS = 10_000


class Pixel(NamedTuple):
    tile: str
    row: int  # within the tile, from 0
    column: int
    signal_share: float
    holds_mast: bool
    outline: shapely.Polygon  # in metres from the mast


class Map:
    """Converts between metres from a mast and degrees."""

    def __init__(self, longitude: float, latitude: float) -> None:
        self.longitude = longitude
        self._projection = Proj(proj="aeqd", lon_0=longitude, lat_0=latitude, ellps="WGS84")

    def degrees(self, east: Any, north: Any) -> tuple[np.ndarray, np.ndarray]:
        """Longitudes run on past 180, so that no outline wraps round the globe."""
        longitude, latitude = self._projection(east, north, inverse=True)
        return (np.asarray(longitude) - self.longitude + 180) % 360 - 180 + self.longitude, latitude

    def pixels(self, view: View, size: int) -> list[Pixel]:
        """Those under the outline and the mast, with a ring of neighbours."""
        if size not in _PER_TILE:
            raise GreenupError(f"--pixel is {size}; MODIS has 250, 500 and 1000")
        per_tile = _PER_TILE[size]
        side = TILE / per_tile

        def holding(east: Any, north: Any) -> np.ndarray:
            longitude, latitude = self.degrees(east, north)
            x, y = _PER_DEGREE * longitude * np.cos(np.radians(latitude)), _PER_DEGREE * latitude
            return np.floor(np.array([9 * TILE - y, 18 * TILE + x]) / side).astype(int)

        def outline(row: int, column: int) -> shapely.Polygon:
            latitude = (9 * TILE - side * (row + np.array([0, 1, 1, 0]))) / _PER_DEGREE
            x = side * (column + np.array([0, 0, 1, 1])) - 18 * TILE
            longitude = x / _PER_DEGREE / np.cos(np.radians(latitude))
            return shapely.Polygon(np.column_stack(self._projection(longitude, latitude)))

        mast, hit = holding(0.0, 0.0), holding(view.rays.east, view.rays.north)
        edge = np.column_stack([holding(*view.outline()), mast])
        rows, columns = (range(a.min() - 1, a.max() + 2) for a in edge)
        if len(rows) * len(columns) > _MOST_PIXELS:
            raise GreenupError("the footprint spans thousands of pixels; check height and angles")
        return [
            Pixel(
                f"h{column // per_tile:02}v{row // per_tile:02}",
                row % per_tile,
                column % per_tile,
                float(view.rays.weight[(hit[0] == row) & (hit[1] == column)].sum()),
                (row, column) == tuple(mast),
                outline(row, column),
            )
            for row, column in product(rows, columns)
        ]

    def geojson(self, view: View, facts: dict[str, Any], pixels: list[Pixel]) -> dict[str, Any]:
        def feature(kind: str, shape: shapely.Geometry, properties: dict[str, Any]) -> Any:
            placed = shapely.transform(
                shape, lambda xy: np.column_stack(self.degrees(*xy.T)).round(8)
            )
            geometry = shapely.geometry.mapping(placed)
            return {
                "type": "Feature",
                "geometry": geometry,
                "properties": {"kind": kind} | properties,
            }

        features = [feature("modis_pixel", pixel.outline, described(pixel)) for pixel in pixels]
        features.append(
            feature("footprint", shapely.Polygon(np.column_stack(view.outline())), facts)
        )
        features.append(feature("mast", shapely.Point(0, 0), {}))
        return {"type": "FeatureCollection", "features": features}


def described(pixel: Pixel) -> dict[str, Any]:
    return {name: value for name, value in pixel._asdict().items() if name != "outline"}
