"""What a light sensor reads in the dark, as the logger's temperature changes."""

from typing import NamedTuple

import numpy as np

NIGHT_ZENITH = 96.0  # the end of civil twilight, at about 0.003 % of full daylight
_LEAST_READINGS = 6
_LEAST_SPAN = 5.0  # °C; a slope from less cannot be carried to the warmth of noon
_OUTLIER = 5.0  # standard deviations
_SIGMA_PER_MAD = 1.4826


class Dark(NamedTuple):
    """The reading in the dark is `offset + slope × temperature`, in the channel's unit."""

    offset: float = 0.0
    slope: float = 0.0
    noise: float = 0.0  # the standard deviation about that line
    readings: int = 0
    outliers: int = 0
    coldest: float = np.nan  # with `warmest`, missing if there is no slope
    warmest: float = np.nan

    def at(self, temperature: np.ndarray) -> np.ndarray:
        if np.isnan(self.coldest):
            return np.full(temperature.shape, self.offset)
        return self.offset + self.slope * temperature


def fit_dark(signal: np.ndarray, temperature: np.ndarray) -> Dark:
    """Regress night readings on temperature (Eklundh et al. 2011, section 4.1).

    Lamps and spikes are left out. Nights of much the same temperature, or of none that is known,
    give a constant; too few readings give no correction.
    """
    read = np.isfinite(signal)
    both = read & np.isfinite(temperature)
    if read.sum() < _LEAST_READINGS:
        return Dark()
    sloped = both.sum() >= _LEAST_READINGS and (
        np.ptp(np.percentile(temperature[both], [5, 95])) >= _LEAST_SPAN
    )
    y = signal[both if sloped else read]
    x = temperature[both] if sloped else np.zeros(len(y))

    slope = _resistant_slope(x, y) if sloped else 0.0
    residual = y - slope * x - np.median(y - slope * x)
    # A coarse logger repeats one value so often that the median deviation is zero.
    spread = max(_SIGMA_PER_MAD * float(np.median(np.abs(residual))), _resolution(y) / 2)
    kept = np.abs(residual) <= _OUTLIER * spread
    x, y = x[kept], y[kept]
    sloped = sloped and np.ptp(x) > 0
    slope, offset = np.polyfit(x, y, 1) if sloped else (0.0, y.mean())
    span = (x.min(), x.max()) if sloped else (np.nan, np.nan)
    return Dark(offset, slope, np.std(y - offset - slope * x), len(y), int((~kept).sum()), *span)


def _resistant_slope(x: np.ndarray, y: np.ndarray) -> float:
    """The median slope between each reading of the colder half and its match in the warmer."""
    order, half = np.argsort(x, kind="stable"), len(x) // 2
    cold, warm = order[:half], order[-half:]
    run, rise = x[warm] - x[cold], y[warm] - y[cold]
    return float(np.median(rise[run > 0] / run[run > 0]))


def _resolution(values: np.ndarray) -> float:
    """The least step between values that are common, which a spike is not."""
    levels, counts = np.unique(values, return_counts=True)
    steps = np.diff(levels[counts > len(values) / 50])
    return float(steps.min()) if len(steps) else 0.0
