"""What Hernández-Clemente et al. (2016) compare their indices with: shoots' state, and warmth.

Fluxes are µmol CO₂ m⁻² s⁻¹ of uptake, and light is µmol photons m⁻² s⁻¹, so light-use efficiency
(LUE) is mol CO₂ per mol of photons.
"""

from typing import NamedTuple

import numpy as np

BASE_TEMPERATURE = 5.0  # °C
NIGHTS = 7  # days before and after a date, whose nights give its respiration
DARK = 5.0  # light below this is night
_DIM = (20.0, 400.0)  # light for the potential LUE; below it, the ratio is mostly noise
_FEWEST_RECORDS = 5
_LEAST_TEMPERATURE_RANGE = 2.0  # K; over less, a slope would be noise
_HALF_SATURATION = (10.0, 1e5)


class Chamber(NamedTuple):
    """One shoot's records around a date."""

    hours: np.ndarray  # since that date began, by the local clock
    net: np.ndarray
    light: np.ndarray  # on a level surface above the canopy
    diffuse: np.ndarray  # the part of it from the sky; may be NaN
    temperature: np.ndarray  # °C


class Efficiency(NamedTuple):
    photosynthesis: float = np.nan
    lue_measured: float = np.nan
    lue_potential: float = np.nan
    lue_weighted: float = np.nan


def degree_days(temperature: np.ndarray) -> float:
    """Equation 1, from the mean temperatures in °C of the season's days before a date."""
    return float(np.maximum(temperature - BASE_TEMPERATURE, 0).sum())


def epoxidation_state(
    violaxanthin: np.ndarray, antheraxanthin: np.ndarray, zeaxanthin: np.ndarray
) -> np.ndarray:
    """Equation 6."""
    return (violaxanthin + antheraxanthin / 2) / (violaxanthin + antheraxanthin + zeaxanthin)


def respiration(chamber: Chamber) -> np.ndarray:
    """For each record, from the straight line of the nights' release against temperature."""
    night = (chamber.light < DARK) & np.isfinite(chamber.net + chamber.temperature)
    if night.sum() < _FEWEST_RECORDS:
        return np.full(len(night), np.nan)
    temperature, release = chamber.temperature[night], -chamber.net[night]
    varies = np.ptp(temperature) >= _LEAST_TEMPERATURE_RANGE
    slope = np.polyfit(temperature, release, 1)[0] if varies else 0
    return np.maximum(release.mean() + slope * (chamber.temperature - temperature.mean()), 0)


def efficiency(
    chamber: Chamber, overpass: tuple[float, float], shadow: float, zenith: float
) -> Efficiency:
    """Sections II.D and II.E, between the `overpass` hours and for a shadow fraction."""
    gross, light, hours = chamber.net + respiration(chamber), chamber.light, chamber.hours
    today = (hours >= 0) & (hours < 24) & np.isfinite(gross) & (light >= DARK)
    dim = today & (hours <= overpass[1]) & (light >= _DIM[0]) & (light < _DIM[1])
    potential = (gross[dim] / light[dim]).mean() if dim.any() else np.nan
    during = today & (hours >= overpass[0]) & (hours <= overpass[1])
    if not during.any():
        return Efficiency(lue_potential=potential)
    uptake, weighted = gross[during].mean(), np.nan
    sky = during & np.isfinite(chamber.diffuse)
    if sky.any() and np.isfinite(shadow):
        diffuse = np.minimum(chamber.diffuse, light)[sky].mean()
        beam = (light[sky].mean() - diffuse) / np.cos(np.radians(zenith))
        received = np.array([diffuse / 2, diffuse / 2 + beam])  # by a shaded and a sunlit shoot
        most, half = _light_response(light[today], gross[today])
        signal = np.array([shadow, 1 - shadow]) * received
        weighted = (signal * most / (half + received)).sum() / signal.sum()
    return Efficiency(uptake, uptake / light[during].mean(), potential, weighted)


def _light_response(light: np.ndarray, gross: np.ndarray) -> tuple[float, float]:
    """The least-squares `most` and `half` of gross = most * light / (half + light).

    It takes dim light and bright light to tell the two apart.
    """
    from scipy.optimize import minimize_scalar  # slow to import

    if len(light) < _FEWEST_RECORDS or light.max() < 2 * light.min():
        return np.nan, np.nan

    def fit(log_half: float) -> tuple[float, float]:
        shape = light / (np.exp(log_half) + light)
        most = (shape * gross).sum() / (shape**2).sum()
        return most, ((gross - most * shape) ** 2).sum()

    best = minimize_scalar(lambda x: fit(x)[1], bounds=np.log(_HALF_SATURATION)).x
    return fit(best)[0], np.exp(best)
