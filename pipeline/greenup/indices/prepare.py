"""From reflectance and quality to the series that the season engine fits."""

from typing import NamedTuple

import numpy as np

from greenup.indices import formulas
from greenup.indices.quality import WEIGHTS, Quality
from greenup.indices.record import DVI_MARGIN, dormant_level, is_flat, maximum_dvi

_SIMPLE = {"ndvi": formulas.ndvi, "evi2": formulas.evi2, "nirv": formulas.nirv}
_SATURATING = 1 / 3  # the top share of the DVI range, in which weights fall off
LOW_SUN, NO_SUN = 70.0, 80.0  # zenith angles beyond which the weight is halved, and zero


class Prepared(NamedTuple):
    values: np.ndarray  # (time, pixel)
    weights: np.ndarray  # (time, pixel)
    snow: np.ndarray  # (time, pixel): where the index was replaced by the dormant level
    dvi_max: np.ndarray  # (pixel,), NaN unless the index is PPI
    flat: np.ndarray  # (pixel,): the surface does not change, whatever the index does


def from_reflectance(
    name: str,
    red: np.ndarray,
    nir: np.ndarray,
    quality: np.ndarray,
    zenith: np.ndarray,
    dvi_max: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> Prepared:
    """Compute the index `name`. Arrays are (time, pixel); `zenith` is in degrees.

    The `weights`, by default those of the quality classes, are changed in place.
    """
    dvi = nir - red
    weights = WEIGHTS.take(quality) if weights is None else weights
    snow = quality == Quality.SNOW
    weights[(dvi != dvi) & ~snow] = 0
    weights[(zenith > LOW_SUN) & ~snow] *= 0.5
    weights[~(zenith <= NO_SUN) & ~snow] = 0
    clear_dvi = np.where((weights > 0) & ~snow, dvi, np.nan)

    if name == "ppi":
        dvi_max = maximum_dvi(clear_dvi) if dvi_max is None else dvi_max
        ceiling = dvi_max - np.float32(DVI_MARGIN)
        # Near M the logarithm magnifies any error in reflectance without bound.
        headroom = (dvi_max - dvi) / (_SATURATING * (dvi_max - formulas.SOIL_DVI))
        weights *= np.where(snow, 1, np.fmax(np.fmin(headroom, 1), 0.2) ** 2)
        index = formulas.ppi(np.minimum(dvi, ceiling), zenith, dvi_max)
        # Bright sand counts as bare, as in Copernicus MR-VPP. Snowy forest looks the same, briefly.
        bright = (red > 0.35) & (dvi > 0.05)
        if bright.any():
            index[bright & (2 * bright.sum(axis=0) > (weights > 0).sum(axis=0))] = 0
    else:
        index, dvi_max = _SIMPLE[name](red, nir), np.full(red.shape[1], np.nan, np.float32)
    return Prepared(_fill_snow(index, weights, snow), weights, snow, dvi_max, is_flat(clear_dvi))


def from_index(
    index: np.ndarray, quality: np.ndarray, weights: np.ndarray | None = None
) -> Prepared:
    """Weigh a ready-made index."""
    weights = WEIGHTS.take(quality) if weights is None else weights
    snow = quality == Quality.SNOW
    weights[(index != index) & ~snow] = 0
    nothing = np.full(index.shape[1], np.nan, np.float32)
    return Prepared(_fill_snow(index, weights, snow), weights, snow, nothing, nothing == 0)


def _fill_snow(index: np.ndarray, weights: np.ndarray, snow: np.ndarray) -> np.ndarray:
    """Snow says that the canopy is dormant; its own low index would date the melt instead."""
    if not snow.any():
        return index
    return np.where(snow, dormant_level(np.where((weights > 0) & ~snow, index, np.nan)), index)
