"""The layers of each MODIS product, and what their numbers mean.

Reflectance is always the stored number times 0.0001. The files' own `scale_factor` is a divisor in
some products and a multiplier in others, so it is not used.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from greenup.indices.quality import Quality
from greenup.sensors.granule import Arrays, delay_from_day_of_year
from greenup.store.cube import FILL

GOOD, FAIR, POOR, SNOW, CLOUD, MISSING = map(np.uint8, Quality)


class Family(NamedTuple):
    """Patterns match the end of a layer's name, in lower case with underscores."""

    required: Mapping[str, str]
    optional: Mapping[str, str]
    decode: Callable[[Arrays, np.ndarray], Arrays]
    gives: Mapping[str, tuple[str, ...]]  # further layers of the cube, and the roles that give them


def lookup(codes: Mapping[int, np.uint8], otherwise: np.uint8, numbers: np.ndarray) -> np.ndarray:
    """The quality for each one-byte code."""
    table = np.full(256, otherwise, np.uint8)
    table[list(codes)] = list(codes.values())
    return table.take(numbers.astype(np.uint8, copy=False))


def within(numbers: np.ndarray, low: int, high: int) -> np.ndarray:
    """Stored numbers as int16, with the cube's fill where they are outside their valid range."""
    return np.where((numbers >= low) & (numbers <= high), numbers, np.int16(FILL)).astype(
        np.int16, copy=False
    )


def reflectance(dn: Arrays, low: int, high: int, quality: np.ndarray) -> Arrays:
    red, nir = within(dn["red"], low, high), within(dn["nir"], low, high)
    np.putmask(quality, (red == FILL) | (nir == FILL), MISSING)
    return {"red": red, "nir": nir, "quality": quality}


def decode_nbar(dn: Arrays, dates: np.ndarray) -> Arrays:
    quality = np.zeros(dn["red"].shape, np.uint8)
    for role in {"red_inversion", "nir_inversion"} & set(dn):
        np.maximum(
            quality, dn[role].astype(np.uint8, copy=False) & 1, out=quality
        )  # odd: magnitude only
    grades = [dn[role] for role in ("red_grade", "nir_grade") if role in dn]
    if "packed_grades" in dn:
        grades += [dn["packed_grades"] & 15, dn["packed_grades"] >> 4 & 15]
    for grade in grades:  # 0 and 1 are full inversions, 2 rests on seven observations, 3 on fewer
        np.maximum(quality, np.clip(grade, 1, 3).astype(np.uint8, copy=False) - 1, out=quality)
    if "snow" in dn:
        np.putmask(quality, dn["snow"] == 1, SNOW)
    layers = reflectance(dn, 0, 32766, quality)
    if "zenith" in dn or "ancillary" in dn:
        degrees = dn["zenith"] if "zenith" in dn else dn["ancillary"] >> 8 & 127
        layers["zenith"] = np.where(degrees <= 90, degrees.astype(np.int16) * 100, np.int16(FILL))
    return layers


NBAR = Family(
    required={"red": "nadir_reflectance_band1", "nir": "nadir_reflectance_band2"},
    optional={
        "red_inversion": "mandatory_quality_band1",
        "nir_inversion": "mandatory_quality_band2",
        "snow": "snow_brdf_albedo",
        "red_grade": "band_quality_band1",
        "nir_grade": "band_quality_band2",
        "zenith": "localsolarnoon",
        "packed_grades": "brdf_albedo_band_quality",  # collection 5
        "ancillary": "brdf_albedo_ancillary",
    },
    decode=decode_nbar,
    gives={"zenith": ("zenith", "ancillary")},
)


def decode_mod13(dn: Arrays, dates: np.ndarray) -> Arrays:
    quality = np.zeros(dn["red"].shape, np.uint8)
    if "reliability" in dn:
        quality = lookup({0: GOOD, 1: FAIR, 2: SNOW, 3: CLOUD}, MISSING, dn["reliability"])
    layers = reflectance(dn, 0, 10000, quality)
    if "zenith" in dn:
        layers["zenith"] = within(dn["zenith"], 0, 18000)
    if "day" in dn:
        layers["delay"], known = delay_from_day_of_year(dn["day"], dates)
        np.putmask(quality, ~known, MISSING)
    return layers


MOD13 = Family(
    required={"red": "red_reflectance", "nir": "nir_reflectance"},
    optional={
        "reliability": "pixel_reliability",
        "zenith": "sun_zenith_angle",
        "day": "composite_day_of_the_year",
    },
    decode=decode_mod13,
    gives={"zenith": ("zenith",), "delay": ("day",)},
)

FAMILIES = {"MCD43A4": NBAR} | {
    f"{platform}13{grid}": MOD13 for platform in ("MOD", "MYD") for grid in ("A1", "A2", "Q1")
}
COMPANIONS = {"MCD43A4": "MCD43A2"}
