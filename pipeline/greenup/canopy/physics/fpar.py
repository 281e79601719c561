"""FPAR from green, red and NIR reflectance, by the lookup tables of Li and Fang (2015)."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from greenup.canopy.physics.lookup import COVERS, Recipe, Table
from greenup.canopy.physics.optics import SENSORS
from greenup.canopy.physics.search import best_matches
from greenup.science.indices.formulas import DIFFUSE_BASE, DIFFUSE_PER_AIR_MASS

BEST = 100
MOST_COST = 0.15  # five times what noise of 3 % in each band could explain
MOST_LAI_SD = 1.0  # among the best matches; beyond it their mean tells of the table, not the land
ZENITH_STEP, LOWEST_SUN = 5, 75  # degrees
MOST_PAR = 4000  # µmol m⁻² s⁻¹; more than the sun gives
_REFLECTANCE = (1e-6, 2.0)  # a relative cost needs it positive


class Flag(IntEnum):
    """Why a pixel has no FPAR. The numbers are stored, so they never change."""

    OK = 0
    NO_FIT = 1
    HAZE = 2
    SNOW = 3
    CLOUD = 4
    WATER = 5
    LOW_SUN = 6
    MASKED = 7
    MISSING = 255


VARIABLES = {
    "direct": ("1", "fraction of direct PAR that the canopy absorbs"),
    "diffuse": ("1", "fraction of diffuse PAR that the canopy absorbs"),
    "total": ("1", "fraction of all PAR that the canopy absorbs"),
    "lai": ("m2 m-2", "green leaf area per area of ground"),
    "direct_sd": ("1", "standard deviation of direct FPAR among the best matches"),
    "diffuse_sd": ("1", "standard deviation of diffuse FPAR among the best matches"),
    "lai_sd": ("m2 m-2", "standard deviation of LAI among the best matches"),
    "cost": ("1", "relative root mean square error of the best match"),
    "apar": ("umol m-2 s-1", "PAR that the canopy absorbs"),
}
FLAG_MEANING = "why there is no FPAR"
_TABULATED = ("direct", "diffuse", "lai")


def clear_sky_share(zenith: np.ndarray) -> np.ndarray:
    """The diffuse share of daylight in a standard atmosphere, as in PPI (Jin 2015, section 2.3)."""
    return DIFFUSE_BASE + DIFFUSE_PER_AIR_MASS / np.cos(np.radians(zenith))


def retrieve(
    reflectance: np.ndarray,
    zenith: np.ndarray,
    cover: np.ndarray,
    sensor: np.ndarray,
    cases: int,
    table_for: Callable[[Recipe], Table],
) -> dict[str, np.ndarray]:
    """`flag`, `cost`, and the tables' values with their spread, for (3, pixel) reflectance.

    `cover` and `sensor` are each pixel's place in COVERS and SENSORS; `zenith` is in degrees.
    """
    low, high = _REFLECTANCE
    flag = np.select(
        [
            np.isnan(reflectance).any(axis=0) | np.isnan(zenith),
            zenith >= LOWEST_SUN + ZENITH_STEP / 2,
            ((reflectance < low) | (reflectance > high)).any(axis=0),
        ],
        [Flag.MISSING, Flag.LOW_SUN, Flag.NO_FIT],
        Flag.OK,
    ).astype(np.uint8)
    mean, spread = np.full((2, len(_TABULATED), len(flag)), np.nan, np.float32)
    cost = np.full(len(flag), np.nan, np.float32)

    usable = np.flatnonzero(flag == Flag.OK)
    nearest = np.floor(zenith[usable] / ZENITH_STEP + 0.5).astype(int)
    shape = len(COVERS), len(SENSORS), LOWEST_SUN // ZENITH_STEP + 1
    tables = np.ravel_multi_index((cover[usable], sensor[usable], nearest), shape)
    for number in np.unique(tables):
        c, s, z = map(int, np.unravel_index(number, shape))
        table = table_for(Recipe(list(COVERS)[c], list(SENSORS)[s], z * ZENITH_STEP, cases))
        own = usable[tables == number]
        mean[:, own], spread[:, own], cost[own] = best_matches(*table, reflectance[:, own], BEST)

    unfit = cost > MOST_COST
    flag[unfit], mean[:, unfit], spread[:, unfit] = Flag.NO_FIT, np.nan, np.nan
    lai = _TABULATED.index("lai")
    mean[lai, spread[lai] > MOST_LAI_SD] = np.nan
    spreads = {f"{name}_sd": values for name, values in zip(_TABULATED, spread, strict=True)}
    return dict(zip(_TABULATED, mean, strict=True)) | spreads | {"cost": cost, "flag": flag}


def in_light(
    found: dict[str, np.ndarray], diffuse_share: np.ndarray, par: np.ndarray
) -> dict[str, np.ndarray]:
    """`total` FPAR by equation 4, and `apar` by equations 1-3, in the units of `par`."""
    total = (1 - diffuse_share) * found["direct"] + diffuse_share * found["diffuse"]
    return {"total": total.astype(np.float32), "apar": (total * par).astype(np.float32)}
