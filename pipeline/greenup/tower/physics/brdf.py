"""The reflectance that a wide sensor sees of a surface that looks different from each side."""

from collections.abc import Callable

import numpy as np

from greenup.errors import GreenupError
from greenup.tower.physics.view import View

# The reflectance factor, by the zenith and azimuth in degrees at which the ground sees the sensor.
Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]
_CROWN_HEIGHT = 2.0  # h/b in the MODIS kernels, whose crowns are spheres


def seen_reflectance(view: View, surface: Surface) -> float:
    """The mean over the view (Eklundh et al. 2011, equation 1), weighted by the response."""
    rays = view.rays
    towards_sensor = np.degrees(np.arctan2(-rays.east, -rays.north)) % 360
    return float(rays.weight @ surface(rays.zenith, towards_sensor))


def ross_li(
    isotropic: float, volume: float, geometric: float, sun_zenith: float, sun_azimuth: float
) -> Surface:
    """MODIS's BRDF in direct sun, from the weights of MCD43A1 (Lucht et al. 2000).

    The kernels are RossThick and the reciprocal LiSparse. The sun's angles are in degrees.
    """
    if not (0 <= sun_zenith < 90 and abs(sun_azimuth) <= 360):
        raise GreenupError(
            f"the sun is at zenith {sun_zenith:g}° and azimuth {sun_azimuth:g}°; give a zenith "
            "from 0 to under 90, then an azimuth from 0 to 360"
        )
    if not all(abs(weight) <= 2 for weight in (isotropic, volume, geometric)):
        raise GreenupError("the BRDF's weights must be reflectances; scale MCD43A1's by 0.001")
    sun = np.radians(sun_zenith)

    def surface(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        eye, apart = np.radians(zenith), np.radians(azimuth - sun_azimuth)
        cosine = np.cos(sun) * np.cos(eye) + np.sin(sun) * np.sin(eye) * np.cos(apart)
        phase = np.arccos(np.clip(cosine, -1, 1))
        ross = ((np.pi / 2 - phase) * cosine + np.sin(phase)) / (np.cos(sun) + np.cos(eye))

        secants, tangents = 1 / np.cos(sun) + 1 / np.cos(eye), np.tan(sun) * np.tan(eye)
        squared = (np.tan(sun) - np.tan(eye)) ** 2 + 2 * tangents * (1 - np.cos(apart))
        spread = _CROWN_HEIGHT * np.sqrt(squared + (tangents * np.sin(apart)) ** 2) / secants
        angle = np.arccos(np.minimum(spread, 1))
        overlap = (angle - np.sin(angle) * np.cos(angle)) * secants / np.pi
        li = overlap - secants + (1 + cosine) / (2 * np.cos(sun) * np.cos(eye))
        return isotropic + volume * (ross - np.pi / 4) + geometric * li

    return surface
