"""Index formulas. Reflectance runs from 0 to 1, and NaN is missing."""

import numpy as np

SOIL_DVI = 0.09
LEAF_PROJECTION = 0.5  # G, for a spherical distribution of leaf angles
DIFFUSE_BASE, DIFFUSE_PER_AIR_MASS = 0.0336, 0.0477  # of the light under a clear sky
PPI_RANGE = (-1.0, 5.0)


def ppi(dvi: np.ndarray, zenith: np.ndarray, dvi_max: np.ndarray) -> np.ndarray:
    """Plant Phenology Index in m² m⁻² (Jin 2015, equations 1-2); `zenith` is in degrees.

    `dvi` is NIR less red. The index is missing where the sun is down.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        remaining = np.maximum(dvi_max - dvi, 0) / (dvi_max - SOIL_DVI)
        return np.clip(-ppi_gain(zenith, dvi_max) * np.log(remaining), *PPI_RANGE)


def ppi_gain(zenith: np.ndarray, dvi_max: np.ndarray) -> np.ndarray:
    """The gain factor K (Jin 2015, equation 2)."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        cosine = np.cos(zenith * (np.pi / 180))
        air_mass = np.asarray(1 / cosine)
        low = np.asarray(zenith >= 80)
        angle = np.asarray(zenith)[low]
        fitted = 0.4281 * np.exp(0.0307 * angle) + 2.693e-14 * np.exp(0.3848 * angle)
        air_mass[low] = np.where(angle <= 90, fitted, np.nan)
        # As published, the diffuse share passes 1 near 88 degrees and turns the gain negative.
        diffuse = np.minimum(DIFFUSE_BASE + DIFFUSE_PER_AIR_MASS * air_mass, 1)
        gain = 0.25 * cosine / ((1 - diffuse) * LEAF_PROJECTION + diffuse * cosine)
        return gain * ((1 + dvi_max) / (1 - dvi_max))


def ndvi(red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.clip((nir - red) / (nir + red), -1, 1)


def evi2(red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """The two-band enhanced vegetation index (Jiang et al. 2008)."""
    return 2.5 * (nir - red) / (nir + 2.4 * red + 1)


def nirv(red: np.ndarray, nir: np.ndarray) -> np.ndarray:
    """Near-infrared reflectance of vegetation: NDVI times NIR (Badgley et al. 2017)."""
    return ndvi(red, nir) * nir


def nirvp(red: np.ndarray, nir: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    """NIRv times the cosine of the sun's zenith angle in degrees, which stands in for light."""
    return nirv(red, nir) * np.cos(np.radians(zenith)).clip(0).astype(red.dtype)
