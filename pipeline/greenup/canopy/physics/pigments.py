"""Narrow-band indices, the shadow fraction and leaf PRI of Hernández-Clemente et al. (2016)."""

from collections.abc import Mapping
from enum import IntEnum

import numpy as np

from greenup.canopy.physics import optics
from greenup.science.indices.formulas import LEAF_PROJECTION, ndvi
from greenup.science.indices.narrow_bands import BANDS, ESSENTIAL, FEWEST_IN_RED_EDGE, RED_EDGE

_BRIGHTEST_GREEN = 0.3  # above it lie cloud and snow, which Hyperion does not flag
_CLOSED_NDVI = 0.5
_PINE_RECOLLISION = 0.352  # equation A2


class Flag(IntEnum):
    """What a pixel lacks. The numbers are stored, so they never change."""

    OK = 0
    OPEN_CANOPY = 1  # these three have indices, but no shadow fraction
    NO_SHADOW_FIT = 2
    NO_SUN_ANGLE = 3
    TOO_BRIGHT = 4  # these have nothing
    TOO_DARK = 5
    MASKED = 6
    MISSING = 255


VARIABLES = {
    "ndvi": ("1", "NDVI, (r803 - r671) / (r803 + r671)"),
    "red_edge": ("1", "red-edge ratio, r752 / r712"),
    "csr": ("1", "carotenoid simple ratio, r518 / r569"),
    "pri": ("1", "photochemical reflectance index, (r529 - r569) / (r529 + r569)"),
    "shadow": ("1", "shaded share of the visible foliage"),
    "leaf_pri": ("1", "photochemical reflectance index of the visible leaves"),
}
FLAG_MEANING = "why there are no indices, or no shadow fraction"


def pine_albedo() -> np.ndarray:
    """A Scots pine needle's albedo from 400 to 2500 nm, which holds in the red edge only.

    The paper does not give the leaf that its equation A2 starts from. This one is thin and pale.
    """
    reference = optics.leaf(1.5, chlorophyll=16, brown_pigment=0, water=0.005, dry_matter=0.002)
    albedo = reference.sum(axis=0)
    return (1 - _PINE_RECOLLISION) * albedo / (1 - _PINE_RECOLLISION * albedo)


def in_red_edge(wavelengths: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """A spectrum as the RED_EDGE bands see it, with Gaussian responses. Wavelengths rise."""
    fine = np.interp(optics.WAVELENGTHS, wavelengths, spectrum)
    _, centre, width = np.array([BANDS[name] for name in RED_EDGE]).T[..., None]
    response = 0.5 ** (2 * (optics.WAVELENGTHS - centre) / width) ** 2
    return (response * fine).sum(axis=1) / response.sum(axis=1)


def shadow_fraction(red_edge: np.ndarray, albedo: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    """Equations A1 and A7, for (band, pixel) reflectance with NaN in bad bands.

    `albedo` is the leaves' in those bands, and `zenith` the sun's in degrees.
    """
    count = np.isfinite(red_edge).sum(axis=0)
    count = np.where(count >= FEWEST_IN_RED_EDGE, count, np.nan)
    ratio = red_edge / albedo[:, None]
    x, y = np.nansum(red_edge, axis=0) / count, np.nansum(ratio, axis=0) / count
    with np.errstate(divide="ignore", invalid="ignore"):
        slope = np.nansum((red_edge - x) * (ratio - y), axis=0)
        slope /= np.nansum((red_edge - x) ** 2, axis=0)
    return 1 - 2 / LEAF_PROJECTION * np.cos(np.radians(zenith)) * (y - slope * x)


def distortion(shadow: np.ndarray, zenith: np.ndarray, diffuse_shares: np.ndarray) -> np.ndarray:
    """η of equations 3-4: how much the light on visible leaves favours 531 nm over 570 nm.

    `diffuse_shares` are those of the irradiance above the canopy, at the two wavelengths.
    """
    sunlit = (1 - shadow) * LEAF_PROJECTION / (2 * np.cos(np.radians(zenith)))
    at_531, at_570 = (share / 4 + sunlit * (1 - share) for share in diffuse_shares)
    return at_531 / at_570


def derive(
    bands: Mapping[str, np.ndarray],
    zenith: np.ndarray,
    albedo: np.ndarray | None,
    diffuse_shares: np.ndarray,
) -> dict[str, np.ndarray]:
    """`flag` and VARIABLES from the pixels' BANDS. Without `albedo`, only the four indices."""
    essential = np.array([bands[name] for name in ESSENTIAL])
    flag = np.select(
        [
            np.isnan(essential).any(axis=0),
            bands["r569"] > _BRIGHTEST_GREEN,
            (essential <= 0).any(axis=0),
        ],
        [Flag.MISSING, Flag.TOO_BRIGHT, Flag.TOO_DARK],
        Flag.OK,
    )
    r = {  # a bad band that is not declared comes as zeros
        name: np.where((flag == Flag.OK) & (bands[name] > 0), bands[name], np.nan).astype(float)
        for name in BANDS
    }
    green_ratio = r["r529"] / r["r569"]
    found = {
        "ndvi": ndvi(r["r671"], r["r803"]),
        "red_edge": r["r752"] / r["r712"],
        "csr": r["r518"] / r["r569"],
        "pri": (green_ratio - 1) / (green_ratio + 1),
    }
    if albedo is not None:
        shadow = shadow_fraction(np.array([r[name] for name in RED_EDGE]), albedo, zenith)
        flag = np.select(
            [
                flag != Flag.OK,
                found["ndvi"] < _CLOSED_NDVI,
                ~(zenith < 90),
                ~((shadow >= 0) & (shadow <= 1)),
            ],
            [flag, Flag.OPEN_CANOPY, Flag.NO_SUN_ANGLE, Flag.NO_SHADOW_FIT],
            Flag.OK,
        )
        found["shadow"] = np.where(flag == Flag.OK, shadow, np.nan)
        leaf_ratio = green_ratio / distortion(found["shadow"], zenith, diffuse_shares)
        found["leaf_pri"] = (leaf_ratio - 1) / (leaf_ratio + 1)  # equation 2, solved exactly
    return found | {"flag": flag.astype(np.uint8)}
