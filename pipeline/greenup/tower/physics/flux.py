"""How much of a flux footprint an optical sensor sees."""

from typing import NamedTuple

import numpy as np
import shapely

from greenup.tower.physics.view import View


class FluxGrid(NamedTuple):
    """A flux footprint on evenly spaced cell centres, in metres from the optical sensor's mast."""

    east: np.ndarray
    north: np.ndarray
    density: np.ndarray  # (north, east): the share of the flux per m²

    @property
    def cell(self) -> tuple[float, float]:
        return float(np.diff(self.east).mean()), float(np.diff(self.north).mean())

    @property
    def total(self) -> float:
        """The share of the flux that the grid holds."""
        return float(self.density.sum() * np.prod(self.cell))


def covered_share(view: View, flux: FluxGrid) -> float:
    """The share of the flux that arises inside the view's outline; cut cells count by area."""
    outline = shapely.Polygon(np.column_stack(view.outline()))
    shapely.prepare(outline)
    (west, south, east, north), (width, depth) = outline.bounds, flux.cell
    x, y = np.meshgrid(flux.east, flux.north)
    near = (x > west - width) & (x < east + width) & (y > south - depth) & (y < north + depth)
    x, y = x[near], y[near]
    cells = shapely.box(x - width / 2, y - depth / 2, x + width / 2, y + depth / 2)
    inside = shapely.contains(outline, cells)
    cut = shapely.intersects(outline, cells) & ~inside
    area = inside * (width * depth)
    area[cut] = shapely.area(shapely.intersection(outline, cells[cut]))
    return float(area @ flux.density[near])
