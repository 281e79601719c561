"""Sun-induced fluorescence from the filling-in of the O2-A band.

Wavelengths rise, in nm, and spectra are (spectrum, wavelength). Fluorescence comes out in the unit
of the upwelling spectra; the unit of the downwelling ones cancels.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from greenup.errors import GreenupError

LEFT, BOTTOM, RIGHT = (757.0, 758.5), (759.5, 762.0), (769.5, 771.0)
SPAN = (750.0, 780.0)  # iFLD fits as much of this as there is outside the band
_SHALLOWEST = 0.8  # the band's bottom over its shoulder


class Fluorescence(NamedTuple):
    fld: np.ndarray
    three_fld: np.ndarray
    ifld: np.ndarray
    wavelength: np.ndarray  # of the band's bottom, to which the values belong


def within(wavelength: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return (wavelength >= limits[0]) & (wavelength <= limits[1])


def check_coverage(wavelength: np.ndarray) -> None:
    for part, limits in ("bottom", BOTTOM), ("left shoulder", LEFT), ("right shoulder", RIGHT):
        if not within(wavelength, limits).any():
            raise GreenupError(
                f"the spectra miss the {part} of the O2-A band, {limits[0]:g}-{limits[1]:g} nm; "
                f"give wavelengths in nm, from {LEFT[0]:g} to {RIGHT[1]:g} or beyond, at most "
                "1.5 nm apart"
            )


def screen(wavelength: np.ndarray, down: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Each spectrum's status: "ok", or why it can give no fluorescence."""
    check_coverage(wavelength)
    down, up, wavelength = (a[..., within(wavelength, SPAN)] for a in (down, up, wavelength))
    bottom = down[:, within(wavelength, BOTTOM)].min(axis=1)
    faults = {
        "missing": ~np.isfinite(down + up).all(axis=1),
        "no_light": (down <= 0).any(axis=1) | (up[:, within(wavelength, LEFT)] <= 0).any(axis=1),
        "no_band": bottom > _SHALLOWEST * down[:, within(wavelength, LEFT)].mean(axis=1),
    }
    return np.select(list(faults.values()), list(faults), "ok")


def between_shoulders(wavelength: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The straight line through each spectrum's two shoulders."""
    left, right = within(wavelength, LEFT), within(wavelength, RIGHT)
    start, end = wavelength[left].mean(), wavelength[right].mean()
    low, high = (spectra[:, side].mean(axis=1, keepdims=True) for side in (left, right))
    return low + (high - low) * (wavelength - start) / (end - start)


def retrieve(wavelength: np.ndarray, down: np.ndarray, up: np.ndarray) -> Fluorescence:
    """Three retrievals from spectra at the top of the canopy that have passed `screen`.

    Each asks what both spectra would be without the band. FLD takes the left shoulder, and 3FLD a
    line between the shoulders (Liu et al. 2017, equation 11). iFLD (Alonso et al. 2008) fits curves
    to irradiance and apparent reflectance, which is what its two correction factors come to.
    """
    check_coverage(wavelength)
    bottom = np.where(within(wavelength, BOTTOM), down, np.inf).argmin(axis=1)
    at_bottom, left = (np.arange(len(down)), bottom), within(wavelength, LEFT)
    outside = within(wavelength, (SPAN[0], LEFT[1])) | within(wavelength, (RIGHT[0], SPAN[1]))

    def filling(down_outside: np.ndarray, up_outside: np.ndarray) -> np.ndarray:
        difference = down_outside * up[at_bottom] - down[at_bottom] * up_outside
        return difference / (down_outside - down[at_bottom])

    def curve_at_bottom(values: np.ndarray) -> np.ndarray:
        # The shoulders alone are too short to show a curvature.
        degree = 2 if np.ptp(wavelength[outside]) >= 20 and outside.sum() > 3 else 1
        terms = polynomial.polyfit(wavelength[outside] - BOTTOM[0], values.T, degree)
        return polynomial.polyval(wavelength[bottom] - BOTTOM[0], terms, tensor=False)

    smooth = curve_at_bottom(down[:, outside])
    return Fluorescence(
        filling(down[:, left].mean(axis=1), up[:, left].mean(axis=1)),
        filling(*(between_shoulders(wavelength, each)[at_bottom] for each in (down, up))),
        filling(smooth, smooth * curve_at_bottom(up[:, outside] / down[:, outside])),
        wavelength[bottom],
    )
