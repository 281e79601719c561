"""The day-length-adjusted forcing model of Blümel and Chmielewski (2012).

Spring comes when the sum of max(T - base, 0) * (day length / 10 h) ** exponent reaches a pixel's
requirement. Days are fractional days of the year, and a day's forcing builds up evenly through it.
"""

import numpy as np

from greenup.science.indices.sun import day_length


def accumulate(
    dates: np.ndarray,
    temperature: np.ndarray,
    latitude: np.ndarray,
    base: float,
    exponent: float,
    start_day: int,
) -> np.ndarray:
    """Forcing in °C days at the start of days 1 to 366, from a year's (day, cell) temperatures.

    It is missing from the first missing day on.
    """
    daily = np.maximum(temperature - base, 0) * (day_length(dates, latitude) / 10) ** exponent
    daily[: start_day - 1] = 0
    return np.vstack([np.zeros_like(daily[:1]), daily[:365].cumsum(axis=0)])


def forcing_at(sums: np.ndarray, cell: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The forcing that each pixel's cell had received by `day`; `sums` is (366, cell)."""
    position = np.where((day >= 1) & (day < 366), day - 1, np.nan)
    whole = np.nan_to_num(position).astype(np.intp)
    return sums[whole, cell] + (position - whole) * (sums[whole + 1, cell] - sums[whole, cell])


def day_reaching(sums: np.ndarray, cell: np.ndarray, requirement: np.ndarray) -> np.ndarray:
    """The day on which each pixel's requirement is met, or NaN if that year never does."""
    low, high = np.zeros(len(cell), np.intp), np.full(len(cell), len(sums) - 1)
    for _ in range(9):  # bisection; a missing sum counts as too late
        middle = (low + high + 1) // 2
        short = sums[middle, cell] < requirement
        low, high = np.where(short, middle, low), np.where(short, high, middle - 1)
    low = np.minimum(low, len(sums) - 2)
    before, after = sums[low, cell], sums[low + 1, cell]
    met = (before < requirement) & (requirement <= after)
    return low + 1 + (requirement - before) / np.where(met, after - before, np.nan)


def means(values: np.ndarray, least: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the years of (year, pixel) values, and for each year that of the others."""
    count = np.isfinite(values).sum(axis=0)
    count, total = np.where(count >= least, count, np.nan), np.nansum(values, axis=0)
    return total / count, (total - values) / (count - 1)
