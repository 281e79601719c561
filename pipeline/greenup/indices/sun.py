"""The sun's position, to the accuracy that daily data need."""

import numpy as np


def declination(time: np.ndarray) -> np.ndarray:
    """The sun's declination in degrees, by the Astronomical Almanac's low-precision formula.

    It is taken at 12:00 UTC, which is within 0.25 degrees of that at any place's noon.
    """
    days = (time.astype("M8[D]") - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    return np.degrees(np.arcsin(np.sin(np.radians(23.439)) * np.sin(np.radians(longitude))))


def noon_zenith(
    time: np.ndarray, latitude: np.ndarray, delay: np.ndarray | None = None
) -> np.ndarray:
    """Solar zenith angle at local noon in degrees, shaped (time, pixel); above 90 in polar night.

    `delay` gives each observation's whole days after its `time`.
    """
    days = time.astype("M8[D]")[:, None]
    if delay is None:
        sun = declination(days).astype(np.float32)
    else:
        first = days.min() + int(delay.min())
        table = declination(np.arange(first, days.max() + int(delay.max()) + 1)).astype(np.float32)
        sun = table.take((days - first).astype(np.intp) + delay.astype(np.intp))
    return np.abs(np.asarray(latitude, np.float32) - sun)


def day_length(time: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Hours from sunrise to sunset, refraction included, shaped (time, place)."""
    sun, place = np.radians(declination(time))[:, None], np.radians(latitude)
    cosine = (np.sin(np.radians(-0.833)) - np.sin(place) * np.sin(sun)) / (
        np.cos(place) * np.cos(sun)
    )
    return np.arccos(np.clip(cosine, -1, 1)) * (24 / np.pi)
