"""A small MODIS archive that remembers what it was given, to compare a cube with."""

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from greenup.demo.granules import write_granule
from support.files import GRID, full, write_nbar

WEST, EAST = "h17v03", "h18v03"
TILES = {EAST: GRID, WEST: GeoBox(GRID.shape, GRID.transform @ Affine.translation(-6, 0), GRID.crs)}


def days(year, count):
    return list(np.datetime64(f"{year}-01-01") + 8 * np.arange(count))


class Planted:
    """Each granule has random red values, and snow on its first row."""

    def __init__(self, folder):
        self.folder, self.red, self.random = folder, {}, np.random.default_rng(0)

    def add(self, dates, tile=EAST, made="2020001000000"):
        for date in dates:
            self.red[date, tile] = red = self.random.integers(200, 900, GRID.shape.yx)
            day, tail = f"{date.item():%Y%j}", f"{tile}.061.{made}"
            write_nbar(self.folder, day, red, grid=TILES[tile], tail=tail)
            flags = {
                "Snow_BRDF_Albedo": full([[1], [0], [0], [0]], "u1"),
                "BRDF_Albedo_LocalSolarNoon": full(50, "u1"),
            }
            write_granule(self.folder / f"MCD43A2.A{day}.{tail}.hdf", TILES[tile], flags)

    def remove(self, pattern):
        paths = list(self.folder.glob(pattern))
        assert paths
        for path in paths:
            path.unlink()

    def assert_is_in(self, cube):
        dates, tiles = (sorted(set(part)) for part in zip(*self.red, strict=True))
        nothing = np.full(GRID.shape.yx, np.nan)
        red = np.array([np.hstack([self.red.get((d, t), nothing) for t in tiles]) for d in dates])
        assert cube.attrs["complete"] and list(cube["time"].values.astype("M8[D]")) == dates
        np.testing.assert_allclose(cube["red"], red / 1e4, rtol=1e-6)
        np.testing.assert_array_equal(cube["zenith"], red * 0 + 50)
        snow = cube["quality"].attrs["flag_meanings"].split().index("snow")
        is_snow = cube["quality"][:, 0] == cube["quality"].attrs["flag_values"][snow]
        np.testing.assert_array_equal(is_snow, np.isfinite(red[:, 0]))
        left = TILES[tiles[0]].transform
        assert abs(cube["x"][0] - (left.c + left.a / 2)) < 0.01
