"""The sun's position, to the accuracy that daily data need."""

import numpy as np

_TILT = np.radians(23.439)


def _orbit(time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Days since noon on 1 January 2000, and the sun's mean anomaly and ecliptic longitude.

    These are the Astronomical Almanac's low-precision formulas, good to 0.01 degrees.
    """
    days = (time - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    return days, anomaly, np.radians(longitude)


def declination(time: np.ndarray) -> np.ndarray:
    """The sun's declination in degrees at 12:00 UTC; it is within 0.25 of that at any noon."""
    longitude = _orbit(time.astype("M8[D]") + np.timedelta64(12, "h"))[2]
    return np.degrees(np.arcsin(np.sin(_TILT) * np.sin(longitude)))


def sun_distance(time: np.ndarray) -> np.ndarray:
    """In astronomical units."""
    anomaly = _orbit(time)[1]
    return 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)


def _hour_angle(days: np.ndarray, along: np.ndarray, longitude: float) -> np.ndarray:
    ascension = np.arctan2(np.cos(_TILT) * np.sin(along), np.cos(along))
    return np.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension


def solar_time(time: np.ndarray, longitude: float) -> np.ndarray:
    """Times in UTC as a sundial shows them, with 12:00 at solar noon. `longitude` is in ±180."""
    mean = time + np.timedelta64(round(longitude * 240), "s")
    hours = (mean - mean.astype("M8[D]")) / np.timedelta64(1, "h")
    days, _, along = _orbit(time)
    ahead = (np.degrees(_hour_angle(days, along, longitude)) / 15 - hours) % 24 - 12
    return mean + np.round(ahead * 3600).astype("m8[s]")


def solar_zenith(time: np.ndarray, longitude: float, latitude: float) -> np.ndarray:
    """The sun's zenith angle in degrees, at times in UTC."""
    days, _, along = _orbit(time)
    hour_angle = _hour_angle(days, along, longitude)
    sun, place = np.arcsin(np.sin(_TILT) * np.sin(along)), np.radians(latitude)
    return np.degrees(
        np.arccos(np.sin(place) * np.sin(sun) + np.cos(place) * np.cos(sun) * np.cos(hour_angle))
    )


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
