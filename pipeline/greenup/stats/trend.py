"""Theil-Sen slopes and rank tests for many short series (Jin 2015, equations 7-9, with ties)."""

import math

import numpy as np
from scipy.special import ndtr, stdtr

from greenup.jit import helper, inline, kernel

FIELDS = {
    "slope": "Theil-Sen slope",
    "slope_low": "lower end of the slope's 95 % confidence interval",
    "slope_high": "upper end of the slope's 95 % confidence interval",
    "p": "two-sided Mann-Kendall p-value",
    "p_autocorrelated": "the same p-value, allowing for lag-one autocorrelation",
    "tau": "Kendall's rank correlation",
    "rho": "Spearman's rank correlation",
    "p_rho": "two-sided p-value of Spearman's correlation",
    "n_years": "years with both a value and a predictor",
}
_SLOPE, _LOW, _HIGH, _Z, _Z_AUTOCORRELATED, _TAU, _RHO, _T, _COUNT = range(len(FIELDS))
LEAST_YEARS = 3
_Z_95 = 1.959963984540054
_PAIRS_AT_ONCE = 100_000  # their slopes stay in cache while they are sorted


def theil_sen(years: np.ndarray, values: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """`FIELDS` by series, for (year, series) arrays; `years` rise."""
    count, series = values.shape
    pairs = max(count * (count - 1) // 2, 1)
    width = max(_PAIRS_AT_ONCE // pairs, 1)
    results = np.full((series, len(FIELDS)), np.nan)
    slopes, spreads, room = np.empty((width, pairs)), np.empty((width, 3)), np.empty((5, count))
    times = np.array(years, np.float64)
    for first in range(0, series, width):
        part = slice(first, first + width)
        y, x = (np.array(a[:, part].T, np.float64, order="C") for a in (values, predictor))
        _compare_pairs(times, y, x, room, slopes, spreads, results[part])
        slopes[: len(y)].sort(axis=1)  # NumPy's vectorised sort beats selecting three ranks
        _read_slopes(times, y, x, room, slopes, spreads, results[part])
    results = results.T
    results[_Z : _Z_AUTOCORRELATED + 1] = 2 * ndtr(-np.abs(results[_Z : _Z_AUTOCORRELATED + 1]))
    results[_T] = 2 * stdtr(results[_COUNT] - 2, -np.abs(results[_T]))
    return results


@inline
def _keep_complete(times: np.ndarray, y: np.ndarray, x: np.ndarray, room: np.ndarray) -> int:
    count = 0
    for i in range(len(y)):
        room[0, count], room[1, count], room[2, count] = times[i], y[i], x[i]
        count += math.isfinite(y[i]) & math.isfinite(x[i])
    return count


@inline
def _rank(values: np.ndarray, count: int, ranks: np.ndarray) -> tuple[float, float, float]:
    """Fill in mid-ranks about zero. Returns sums over ties: t(t-1), times (t-2), times (2t+5)."""
    pairs = triples = spread = 0.0
    for i in range(count):
        below = equal = 0
        for j in range(count):
            below += values[j] < values[i]
            equal += values[j] == values[i]
        ranks[i] = below + 0.5 * (equal - count)
        pairs += equal - 1
        triples += (equal - 1) * (equal - 2)
        spread += (equal - 1) * (2 * equal + 5)
    return pairs, triples, spread


@kernel
def _compare_pairs(
    times: np.ndarray,
    values: np.ndarray,
    predictors: np.ndarray,
    room: np.ndarray,
    slopes: np.ndarray,
    spreads: np.ndarray,
    results: np.ndarray,
) -> None:
    for series in range(len(values)):
        n = _keep_complete(times, values[series], predictors[series], room)
        y, x, own, result = room[1], room[2], slopes[series], results[series]
        score = used = 0
        for i in range(1, n):
            for j in range(i):
                run = x[i] - x[j]
                own[used] = slope = (y[i] - y[j]) / run
                score += (int(slope > 0) - int(slope < 0)) * (run != 0)
                used += run != 0
        for k in range(used, len(own)):
            own[k] = np.inf
        result[_COUNT], spreads[series, 0] = n, 0
        if n < LEAST_YEARS or used == 0:
            continue

        y_pairs, y_triples, y_spread = _rank(y, n, room[3])
        x_pairs, x_triples, x_spread = _rank(x, n, room[4])
        simple = (n * (n - 1) * (2 * n + 5) - x_spread - y_spread) / 18
        variance = simple + x_pairs * y_pairs / (2 * n * (n - 1))
        variance += x_triples * y_triples / (9 * n * (n - 1) * (n - 2))
        result[_Z] = (score - np.sign(score)) / math.sqrt(variance) if score else 0.0
        result[_TAU] = score / (0.5 * n * (n - 1))
        both = y_squares = x_squares = 0.0
        for i in range(n):
            both += room[3, i] * room[4, i]
            y_squares += room[3, i] ** 2
            x_squares += room[4, i] ** 2
        rho = result[_RHO] = both / math.sqrt(y_squares * x_squares)
        result[_T] = rho * math.sqrt((n - 2) / max(1 - rho * rho, 0))
        spreads[series, 0], spreads[series, 1] = used, math.sqrt(max(simple, 0))
        spreads[series, 2] = _lag_one(room[0], room[4], n)


@kernel
def _read_slopes(
    times: np.ndarray,
    values: np.ndarray,
    predictors: np.ndarray,
    room: np.ndarray,
    slopes: np.ndarray,
    spreads: np.ndarray,
    results: np.ndarray,
) -> None:
    for series in range(len(values)):
        used, own, result = int(spreads[series, 0]), slopes[series], results[series]
        if used == 0:
            continue
        slope = result[_SLOPE] = 0.5 * (own[(used - 1) // 2] + own[used // 2])
        reach = _Z_95 * spreads[series, 1]  # Sen (1968), equation 2.6
        result[_LOW] = own[max(int(np.rint((used - reach) / 2)) - 1, 0)]
        result[_HIGH] = own[min(int(np.rint((used + reach) / 2)), used - 1)]

        n = _keep_complete(times, values[series], predictors[series], room)
        mean = 0.0
        for i in range(n):
            room[1, i] -= slope * room[2, i]
            mean += room[1, i] / n
        for i in range(n):
            room[1, i] -= mean
        # Yue and Wang (2004) at lag one, but never below 1: a negative estimate on a short series
        # is mostly chance, and can make the variance itself negative.
        correlation = max(_lag_one(room[0], room[1], n), 0.0)
        # It matters as far as the predictor persists too: fully for time, whose own is 1 - 3/n.
        persistence = min(max(spreads[series, 2], 0.0) * n / max(n - 3, 1), 1.0)
        inflation = 1 + 2 * (1 - 1 / n) * correlation * persistence
        result[_Z_AUTOCORRELATED] = result[_Z] / math.sqrt(inflation)


@helper
def _lag_one(times: np.ndarray, departures: np.ndarray, count: int) -> float:
    """Autocorrelation between consecutive years."""
    products, squares = 0.0, departures[0] ** 2
    for i in range(1, count):
        squares += departures[i] ** 2
        if times[i] - times[i - 1] == 1:
            products += departures[i] * departures[i - 1]
    return products / squares if squares > 0 else 0.0


def detrended(years: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(year, series) values less each series' least-squares line."""
    present = np.isfinite(values)
    count = np.maximum(present.sum(axis=0), 1)
    time = np.where(present, years[:, None], 0.0)
    time = np.where(present, time - time.sum(axis=0) / count, 0)
    level = np.where(present, values, 0).astype(np.float64)
    level -= level.sum(axis=0) / count
    slope = (time * level).sum(axis=0) / np.maximum((time * time).sum(axis=0), 1e-12)
    return np.where(present, level - slope * time, np.nan)
