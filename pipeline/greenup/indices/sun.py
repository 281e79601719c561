"""The sun's position, as far as PPI needs it."""

import numpy as np


def noon_zenith(time: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Solar zenith angle at local noon in degrees, shaped (time, pixel); above 90 in polar night.

    The declination is the Astronomical Almanac's low-precision one, taken at 12:00 UTC, which is
    within 0.25 degrees of that at any place's noon.
    """
    days = (time.astype("M8[D]") - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    declination = np.degrees(np.arcsin(np.sin(np.radians(23.439)) * np.sin(np.radians(longitude))))
    return np.abs(np.asarray(latitude, np.float32) - declination.astype(np.float32)[:, None])
