"""Theil-Sen slopes and rank tests for many short series (Jin 2015, equations 7-9, with ties).

The kernels' innermost loops run across series, with no branches, so that LLVM vectorises them.
They are in float64, unlike the season engine: ties must be those of the values as given.
"""

import math

import numpy as np

from greenup.science.simd.jit import helper, kernel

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
_SLOPE, _LOW, _HIGH, _P, _P_AUTOCORRELATED, _TAU, _RHO, _P_RHO, _COUNT = range(len(FIELDS))
LEAST_YEARS = 3
_Z_95 = 1.959963984540054
_TIE = 2.0**-20
_WIDTH = 64  # series at a time; their slopes stay in cache while they are sorted

# Rows of `work`, each (year, series). A rank is doubled and about zero; ties count the others.
_Y, _X, _Y_RANK, _X_RANK, _Y_TIES, _X_TIES = range(6)


def theil_sen(years: np.ndarray, values: np.ndarray, predictor: np.ndarray) -> np.ndarray:
    """`FIELDS` by series, for (year, series) arrays; `years` rise."""
    values, predictor = (np.require(a, np.float64, ["C", "W"]) for a in (values, predictor))
    count, series = values.shape
    pairs = max(count * (count - 1) // 2, 1)
    results = np.full((len(FIELDS), series), np.nan)
    work, slopes = np.empty((6, count, _WIDTH)), np.full((_WIDTH, pairs), np.inf)
    row, scores, consecutive = np.empty(_WIDTH), np.empty(_WIDTH), np.diff(years) == 1
    for first in range(0, series, _WIDTH):
        width = min(_WIDTH, series - first)
        _load(values, predictor, first, width, work)
        _rank(work)
        _compare_pairs(work, row, scores, slopes)
        slopes.sort(axis=1)  # NumPy's vectorised sort beats selecting three ranks
        _test(work, scores, slopes, consecutive, first, width, results)
    return results


@helper
def _sign(x: float) -> float:
    return (1.0 if x > 0 else 0.0) - (1.0 if x < 0 else 0.0)


@kernel
def _load(
    values: np.ndarray, predictor: np.ndarray, first: int, width: int, work: np.ndarray
) -> None:
    for i in range(len(values)):
        y, x = values[i, first:], predictor[i, first:]
        for s in range(width):
            missing = 0 * y[s] + 0 * x[s]  # NaN unless both are finite
            work[_Y, i, s], work[_X, i, s] = y[s] + missing, x[s] + missing
        for s in range(width, _WIDTH):
            work[_Y, i, s] = work[_X, i, s] = np.nan


@kernel
def _rank(work: np.ndarray) -> None:
    for term in range(2):
        for i in range(work.shape[1]):
            own, rank, ties = work[term, i], work[_Y_RANK + term, i], work[_Y_TIES + term, i]
            for s in range(_WIDTH):
                rank[s] = 0
            for j in range(work.shape[1]):
                other = work[term, j]
                for s in range(_WIDTH):  # one sum counts both: the ties are in its fraction
                    rank[s] += _sign(own[s] - other[s]) + (_TIE if own[s] == other[s] else 0.0)
            for s in range(_WIDTH):
                whole = np.floor(rank[s])
                rank[s], ties[s] = whole, max((rank[s] - whole) * (1 / _TIE) - 1, 0.0)


@kernel
def _compare_pairs(
    work: np.ndarray, row: np.ndarray, scores: np.ndarray, slopes: np.ndarray
) -> None:
    y, x, pair = work[_Y], work[_X], 0
    for s in range(_WIDTH):
        scores[s] = 0
    for i in range(1, len(y)):
        for j in range(i):
            y_i, y_j, x_i, x_j = y[i], y[j], x[i], x[j]
            for s in range(_WIDTH):
                rise, run = y_i[s] - y_j[s], x_i[s] - x_j[s]
                scores[s] += _sign(rise) * _sign(run)
                row[s] = rise / run if abs(run) > 0 else np.inf
            for s in range(_WIDTH):
                slopes[s, pair] = row[s]
            pair += 1


@kernel
def _test(
    work: np.ndarray,
    scores: np.ndarray,
    slopes: np.ndarray,
    consecutive: np.ndarray,
    first: int,
    width: int,
    results: np.ndarray,
) -> None:
    for s in range(width):
        own, result, ranked = work[:, :, s], results[:, first + s], slopes[s]
        n = result[_COUNT] = _count(own[_Y])
        y_pairs, y_triples, y_spread = _tie_sums(own[_Y_TIES])
        x_pairs, x_triples, x_spread = _tie_sums(own[_X_TIES])
        used = int(n * (n - 1) - x_pairs) // 2
        if n < LEAST_YEARS or used == 0:
            continue
        simple = (n * (n - 1) * (2 * n + 5) - x_spread - y_spread) / 18
        variance = simple + x_pairs * y_pairs / (2 * n * (n - 1))
        variance += x_triples * y_triples / (9 * n * (n - 1) * (n - 2))
        z = (abs(scores[s]) - 1) / math.sqrt(variance) if scores[s] else 0.0
        result[_P], result[_TAU] = math.erfc(z / math.sqrt(2)), scores[s] / (0.5 * n * (n - 1))

        slope = result[_SLOPE] = 0.5 * (ranked[(used - 1) // 2] + ranked[used // 2])
        reach = _Z_95 * math.sqrt(max(simple, 0))  # Sen (1968), equation 2.6
        result[_LOW] = ranked[max(int(np.rint((used - reach) / 2)) - 1, 0)]
        result[_HIGH] = ranked[min(int(np.rint((used + reach) / 2)), used - 1)]

        both = y_squares = x_squares = mean = 0.0
        for i in range(own.shape[1]):
            both += own[_Y_RANK, i] * own[_X_RANK, i]
            y_squares += own[_Y_RANK, i] ** 2
            x_squares += own[_X_RANK, i] ** 2
            own[_Y, i] -= slope * own[_X, i]
            mean += own[_Y, i] if own[_Y, i] == own[_Y, i] else 0
        result[_RHO] = both / math.sqrt(y_squares * x_squares)
        result[_P_RHO] = correlation_p(result[_RHO], n - 2)

        # Yue and Wang (2004) at lag one, but never below 1: a negative estimate on a short series
        # is mostly chance, and can make the variance itself negative.
        correlation = max(_lag_one(own[_Y], mean / n, consecutive), 0.0)
        # It matters as far as the predictor persists too: fully for time, whose own is 1 - 3/n.
        persistence = min(
            max(_lag_one(own[_X_RANK], 0.0, consecutive), 0.0) * n / max(n - 3, 1), 1.0
        )
        inflation = 1 + 2 * (1 - 1 / n) * correlation * persistence
        result[_P_AUTOCORRELATED] = (
            math.erfc(z / math.sqrt(2 * inflation)) if inflation > 1 else result[_P]
        )


@helper
def _count(values: np.ndarray) -> int:
    count = 0
    for value in values:
        count += value == value
    return count


@helper
def _tie_sums(others: np.ndarray) -> tuple[float, float, float]:
    """Sums over groups of t tied values: t(t-1), and that times (t-2) and times (2t+5)."""
    pairs = triples = spread = 0.0
    for other in others:
        pairs += other
        triples += other * (other - 1)
        spread += other * (2 * other + 7)
    return pairs, triples, spread


@helper
def _lag_one(values: np.ndarray, mean: float, consecutive: np.ndarray) -> float:
    """Autocorrelation between consecutive years."""
    products = squares = previous = 0.0
    for i in range(len(values)):
        departure = values[i] - mean if values[i] == values[i] else 0.0
        squares += departure * departure
        products += departure * previous if i and consecutive[i - 1] else 0.0
        previous = departure
    return products / squares if squares > 0 else 0.0


@helper
def correlation_p(r: float, freedom: int) -> float:
    """The two-sided p-value of a correlation's t test (Abramowitz and Stegun 26.7.3-4)."""
    sine, cosine_squared = abs(r), max(1 - r * r, 0.0)
    total, term = 0.0, math.sqrt(cosine_squared) if freedom % 2 else 1.0
    for k in range(freedom % 2 + 1, freedom, 2):
        total += term
        term *= cosine_squared * k / (k + 1)
    if r != r or freedom < 1:
        return np.nan
    inside = (
        (math.asin(min(sine, 1.0)) + sine * total) * (2 / np.pi) if freedom % 2 else sine * total
    )
    return max(1 - inside, 0.0)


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
