"""Forest, fields and a lake as MODIS would see them, through snow and cloud. All is simulated."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox
from scipy.ndimage import gaussian_filter

from greenup.science.indices.formulas import SOIL_DVI, ppi_gain
from greenup.science.indices.sun import noon_zenith
from greenup.store.grids import longitude_latitude, whole

FOREST, FIELDS, LAKE = 1, 2, 3
_FIFTH = 0.28714  # where 3x² - 2x³ is 0.2; limbs of this shape are not what the engine fits


class View(NamedTuple):
    """One date. Reflectance is NaN under cloud."""

    red: np.ndarray
    nir: np.ndarray
    snow: np.ndarray
    grade: np.ndarray  # MCD43A2's band quality
    zenith: np.ndarray


class Landscape:
    def __init__(self, grid: GeoBox, seed: int = 0) -> None:
        self.grid, self.shape, self.random = grid, grid.shape.yx, np.random.default_rng(seed)
        self.longitude, self.latitude = (
            a.reshape(self.shape) for a in longitude_latitude(grid, whole(self.shape))
        )
        self.height = self._patches(12)
        self.cover = np.where(self._patches(5) + 0.5 * self.height > 0, FOREST, FIELDS).astype(
            np.uint8
        )
        self.cover[self.height < np.quantile(self.height, 0.07)] = LAKE
        forest = self.cover == FOREST
        self.mean_start = np.where(forest, 138, 130) + 2 * self.height.clip(-2, 2)
        self.mean_end = np.where(forest, 282, 246) - 3 * self.height.clip(-2, 2)
        self._dvi_max = (np.where(forest, 0.30, 0.40) + 0.01 * self._patches(2)).astype(np.float32)
        summer = noon_zenith(np.array(["2001-07-01"], "M8[D]"), self.latitude.ravel()).reshape(
            self.shape
        )
        self._peak = 2.7 * ppi_gain(summer, self._dvi_max)
        self._cloud = self._patches(8)

    def _patches(self, size: float) -> np.ndarray:
        field = gaussian_filter(self.random.standard_normal(self.shape), size, mode="wrap")
        return ((field - field.mean()) / field.std()).astype(np.float32)

    def _noise(self, spread: float) -> np.ndarray:
        return spread * self.random.standard_normal(self.shape, np.float32)

    def year(
        self,
        year: int,
        start_shift: np.ndarray | float,
        end_shift: np.ndarray | float = 0.0,
        step: int = 8,
    ) -> Iterator[tuple[np.datetime64, View]]:
        """Views every `step` days. PPI crosses 20 % of its amplitude at the mean dates plus the
        shifts, give or take two days for each pixel."""
        start = (self.mean_start + start_shift + self._noise(2)).astype(np.float32)
        end = (self.mean_end + end_shift + self._noise(2)).astype(np.float32)
        peak, melt = (
            self._peak * (1 + self._noise(0.04)),
            75 + 8 * self.height + self.random.normal(0, 10),
        )
        for day in range(1, 366, step):
            date = np.datetime64(f"{year}-01-01") + (day - 1)
            rise, fall = (
                ((day - start) / 45 + _FIFTH).clip(0, 1),
                ((end - day) / 80 + _FIFTH).clip(0, 1),
            )
            green = rise**2 * (3 - 2 * rise) * fall**2 * (3 - 2 * fall)
            yield date, self._view(date, peak * green, green, (day < melt) | (day > 345))

    def _view(
        self, date: np.datetime64, index: np.ndarray, green: np.ndarray, snow: np.ndarray
    ) -> View:
        zenith = noon_zenith(np.array([date]), self.latitude.ravel()).reshape(self.shape)
        gain = ppi_gain(np.minimum(zenith, 85), self._dvi_max)
        dvi = self._dvi_max - (self._dvi_max - SOIL_DVI) * np.exp(-index / gain)
        lake = self.cover == LAKE
        red = np.where(snow, 0.45, np.where(lake, 0.03, 0.08 - 0.05 * green)).astype(np.float32)
        dvi = np.where(snow | lake, np.float32(-0.01), dvi)
        cloud = np.roll(self._cloud, self.random.integers(0, self.shape), (0, 1)) + np.float32(
            self.random.normal(0, 0.6)
        )
        haze = (cloud > 0.7) & (self.random.random(self.shape, np.float32) < 0.15)
        nir = red + dvi * np.where(haze, np.float32(0.8), np.float32(1)) + self._noise(0.003)
        hidden = (cloud > 1.1) | (zenith > 82)
        red, nir = np.where(hidden, np.nan, red + self._noise(0.002)), np.where(hidden, np.nan, nir)
        return View(red, nir, snow, np.where(cloud > 0.7, 2, 0).astype(np.uint8), zenith)
