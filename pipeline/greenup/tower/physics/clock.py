"""A check of the logger's clock against the daylight that it recorded."""

from typing import Any

import numpy as np

_BRIGHT = 0.3  # of the day's range; more light than this counts no more, so clouds matter little
_LONGEST_GAP = 2.0  # hours
_LEAST_CONTRAST = 0.15  # near the poles, night and day look alike


def daylight_delay(hour: np.ndarray, light: np.ndarray) -> float:
    """Hours by which the middle of one day's light comes after 12:00 solar time.

    `hour` rises. The result is missing if the day has gaps, or no clear night and day.
    """
    hour, light = hour[np.isfinite(light)], light[np.isfinite(light)]
    if not len(hour) or np.diff(hour, append=hour[0] + 24).max() > _LONGEST_GAP:
        return np.nan
    even = np.arange(0, 24, 0.1)
    light = np.interp(even, hour, light - light.min(), period=24)
    weight = np.minimum(light, _BRIGHT * light.max())
    pull = weight @ np.exp(1j * (even - 12) * np.pi / 12)
    if abs(pull) <= _LEAST_CONTRAST * weight.sum():
        return np.nan
    return float(np.angle(pull) * 12 / np.pi)


def is_around(hours: Any, centre: float, width: float) -> Any:
    """Whether hours of solar time lie in a window, which includes its start but not its end."""
    return (hours >= centre - width / 2) & (hours < centre + width / 2)
