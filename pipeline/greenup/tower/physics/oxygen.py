"""Absorption in the O2-A band by the air between a canopy and its sensors.

Spectra are (spectrum, wavelength), paths are in metres, and the sun's zenith is in degrees.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.special import erfc, erfcinv

from greenup.tower.physics.fluorescence import LEFT, RIGHT, between_shoulders, within

# The optical depth, (spectrum, wavelength), over one path for each spectrum.
Air = Callable[[np.ndarray], np.ndarray]
LOWEST_SUN = 80.0  # beyond this, the sky's light outweighs the beam whose path is known
_SCALE_HEIGHT = 8430.0  # the air overhead if all were as dense as at the mast, at 15 °C


def tabulated_air(path: np.ndarray, transmittance: np.ndarray) -> Air:
    """From a table of (path, wavelength), by Beer's law between and beyond its rising paths."""
    depth = np.vstack([np.zeros(transmittance.shape[1]), -np.log(transmittance)])
    return make_interp_spline(np.append(0, path), depth, k=1)


def estimated_air(wavelength: np.ndarray, down: np.ndarray, sun_zenith: np.ndarray) -> Air:
    """From the depth of the band in the downwelling spectra, which the whole atmosphere made.

    Elsasser's band of strong, evenly spaced lines passes erfc(z), where z² grows with the amount of
    air times its pressure. That holds for sunlight, which has already lost the cores of the lines.
    Fluorescence has not, and loses some per cent more than this.
    """
    passed = np.minimum(down / between_shoulders(wavelength, down), 1)
    passed[:, ~within(wavelength, (LEFT[1], RIGHT[0]))] = 1
    # The air overhead has, on average, half the pressure of the air at the mast.
    overhead = _SCALE_HEIGHT / 2 / np.cos(np.radians(sun_zenith))
    z = erfcinv(passed)
    return lambda path: np.log(passed / erfc(z * np.sqrt(1 + path / overhead)[:, None]))


def at_canopy(
    down: np.ndarray, up: np.ndarray, air: Air, height: float, path: float, sun_zenith: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Both spectra as they are `height` below the sensors; `path` is the view's equivalent one."""
    sunbeam = height / np.cos(np.radians(sun_zenith))
    return down * np.exp(-air(sunbeam)), up * np.exp(air(np.full(len(up), path)))
