"""A pixel's typical yearly cycle, its smoothed series, and whether it has seasons at all."""

import numpy as np

from greenup.jit import helper, kernel
from greenup.lanes import Lanes, Rows, clip, exp, maximum, minimum, rows, scratch, splat, where
from greenup.seasons.layout import (
    FITTED,
    HAZE,
    LEVERAGE,
    NEIGHBOURS,
    NODES,
    NOISE_FLOOR,
    NOISE_GAIN,
    OFFSET,
    PIXEL_STATUS,
    SCALE,
    SPACING,
    TRUST,
    VALUE,
    WEIGHT,
)
from greenup.seasons.matrices import CELLS, SIZE, factorise, substitute
from greenup.seasons.noise import judge, left_out
from greenup.seasons.smoother import (
    DIAGONAL,
    NEXT,
    RIGHT,
    read_at_observations,
    solve,
    spread_onto_nodes,
)
from greenup.seasons.status import Status

RATE = np.float32(1 / SPACING)
FOLDED_NODES = 2 * NODES  # half a year repeated on each side stands in for a closed circle
_LEAST_OBSERVATIONS = 10
_LEAST_RELATIVE_AMPLITUDE = 0.05
_CHI_SQUARED = 25.0  # six degrees of freedom: white noise passes once in 3,000 pixels

_ANGLES = np.arange(NODES + 1)[:, None] * (2 * np.pi / NODES) * np.arange(1, 4)
_HARMONICS = np.hstack([np.ones((NODES + 1, 1)), np.cos(_ANGLES), np.sin(_ANGLES)]).astype("f4")
_TERMS = _HARMONICS.shape[1]


@kernel
def find_cycle(
    series_buffer: np.ndarray,
    extent: np.ndarray,
    least_amplitude: float,
    band_buffer: np.ndarray,
    folded_buffer: np.ndarray,
    typical_buffer: np.ndarray,
    support_buffer: np.ndarray,
    pixel_buffer: np.ndarray,
) -> None:
    """Smooth each series, rescale it to its typical cycle, and set the pixel's status.

    The smoothed series (the band's RIGHT row) is the typical cycle plus a smooth anomaly that fades
    in gaps, so a gap looks like a usual year. `support` is the weight of data at each node.
    """
    series, pixel, band = rows(series_buffer), rows(pixel_buffer), rows(band_buffer)
    folded, typical, support = rows(folded_buffer), rows(typical_buffer), rows(support_buffer)
    count, weights = series.shape[1], series[NEIGHBOURS]
    pixel[NOISE_FLOOR], pixel[NOISE_GAIN], pixel[HAZE] = splat(0.2), splat(0.2), splat(0.1)
    for i in range(count):
        series[TRUST, i] = splat(1)

    for attempt in range(3):
        for i in range(count):
            weights[i] = series[WEIGHT, i] * series[TRUST, i]
        spread_onto_nodes(series, weights, extent, RATE, band)
        total = occupied = splat(0)
        for k in range(band.shape[1]):
            support[k] = band[DIAGONAL, k] + band[NEXT, k] + band[NEXT, k - 1]
            total += support[k]
            occupied += minimum(support[k], 1)
        # Dense observations repeat each other's errors, so they must not buy a rougher curve.
        density = maximum(total / maximum(occupied, 1e-3), 1)
        _fold(band, folded)
        explained = _explained_by_harmonics(folded, series, weights)
        low, height = _solve_typical(folded, density, typical)
        if attempt == 2:
            seasonal = _stands_out(series, weights, explained, occupied)
            _set_status(series, seasonal, low, height, least_amplitude, pixel)
        _solve_anomaly(typical, density, band)
        read_at_observations(band, weights, extent, RATE, series)
        _rescale(low, height, series, band, typical, pixel)
        for i in range(count):
            series[NEIGHBOURS, i] = left_out(series, i)
        for _ in range(3 if attempt == 0 else 1):
            judge(series, count, pixel)


@helper
def _fold(band: Rows, folded: Rows) -> None:
    """Add up the years' normal equations, node by node of the year."""
    for row in (DIAGONAL, NEXT, RIGHT):
        for k in range(NODES):
            total = splat(0)
            for node in range(k, band.shape[1], NODES):
                total += band[row, node]
            folded[row, k] = folded[row, k + NODES] = total


@helper
def _solve_typical(folded: Rows, density: Lanes, typical: Rows) -> tuple[Lanes, Lanes]:
    """Fill `typical`; return its lowest value and its height above that."""
    seen = scratch(NODES)
    for k in range(NODES):
        seen[k] = folded[DIAGONAL, k] + folded[NEXT, k] + folded[NEXT, k + NODES - 1]
    folded[NEXT, FOLDED_NODES - 1] = splat(0)
    solve(folded, 1.5 * density, 0.15 * density, splat(1e-4))
    low, high = splat(1e3), splat(-1e3)
    for k in range(NODES):
        typical[k] = folded[RIGHT, k + NODES if k < NODES // 2 else k]
        low = where((seen[k] > 0.05) & (typical[k] < low), typical[k], low)
        high = where((seen[k] > 0.05) & (typical[k] > high), typical[k], high)
    low = minimum(low, maximum(high, 0))
    for k in range(NODES):  # through polar night, the curve must not swing past what was seen
        typical[k] = clip(typical[k], low, maximum(high, low))
    return low, maximum(high - low, 0.05)


@helper
def _solve_anomaly(typical: Rows, density: Lanes, band: Rows) -> None:
    """Smooth the departure from the typical cycle, and add the cycle back."""
    for k in range(band.shape[1]):
        band[RIGHT, k] -= (
            band[DIAGONAL, k] * typical[k % NODES]
            + band[NEXT, k] * typical[(k + 1) % NODES]
            + band[NEXT, k - 1] * typical[(k - 1) % NODES]
        )
    solve(band, 1.0 * density, 0.15 * density, 0.01 * density)
    for k in range(band.shape[1]):
        band[RIGHT, k] += typical[k % NODES]


@helper
def _rescale(low: Lanes, height: Lanes, series: Rows, band: Rows, typical: Rows, pixel: Rows) -> None:
    shrink = 1 / height
    for curve in (series[VALUE], series[FITTED], band[RIGHT], typical):
        for i in range(len(curve)):
            curve[i] = (curve[i] - low) * shrink
    pixel[OFFSET] += pixel[SCALE] * low
    pixel[SCALE] *= height


@helper
def _explained_by_harmonics(folded: Rows, series: Rows, weights: Rows) -> Lanes:
    """The share of the variance that three yearly harmonics explain."""
    matrix, right, solution = scratch(CELLS), scratch(SIZE), scratch(SIZE)
    for a in range(_TERMS):
        right[a] = splat(0)
        for b in range(a + 1):
            total = splat(1e-3 if a == b else 0)
            for k in range(NODES):
                here, ahead = _HARMONICS[k], _HARMONICS[k + 1]
                total += folded[DIAGONAL, k] * (here[a] * here[b])
                total += folded[NEXT, k] * (here[a] * ahead[b] + ahead[a] * here[b])
            matrix[a * SIZE + b] = total
        for k in range(NODES):
            right[a] += folded[RIGHT, k] * _HARMONICS[k, a]
        solution[a] = right[a]
    by_the_mean = right[0] * right[0] / matrix[0]
    factorise(matrix, _TERMS)
    substitute(matrix, solution, _TERMS)
    by_all = squares = splat(0)
    for a in range(_TERMS):
        by_all += solution[a] * right[a]
    for i in range(series.shape[1]):
        squares += weights[i] * series[VALUE, i] * series[VALUE, i]
    return clip((by_all - by_the_mean) / (squares - by_the_mean), 0, 1)


@helper
def _stands_out(series: Rows, weights: Rows, explained: Lanes, occupied: Lanes) -> Lanes:
    """Whether noise could not explain so much: Bartlett's chi-squared form of the F test."""
    count = total = mean = splat(0)
    for i in range(series.shape[1]):
        count += where(series[WEIGHT, i] > 0, 1, 0)
        total += weights[i]
        mean += weights[i] * series[VALUE, i]
    mean /= maximum(total, 1e-6)
    previous = products = squares = splat(0)
    for i in range(series.shape[1]):
        deviation = weights[i] * (series[VALUE, i] - mean)
        products += deviation * previous
        squares += deviation * deviation
        previous = where(series[WEIGHT, i] > 0, deviation, previous)
    # The lag-one correlation of what the harmonics leave; they themselves have almost 1.
    correlation = clip((products / squares - explained) / (1 - explained), 0, 0.99)
    distinct = minimum(count, occupied * count / maximum(total, 1e-6))
    independent = clip(count * (1 - correlation) / (1 + correlation), 0.3 * distinct, distinct)
    # A cycle that holds most of the variance is real, even if the rest is smooth.
    independent = where(explained > 0.6, distinct, independent)
    return 1 - explained < exp(-_CHI_SQUARED / maximum(independent - 5, 1))


@helper
def _set_status(
    series: Rows, seasonal: Lanes, low: Lanes, height: Lanes, least_amplitude: float, pixel: Rows
) -> None:
    count = splat(0)
    for i in range(series.shape[1]):
        count += where(series[WEIGHT, i] > 0, 1, 0)
    amplitude = pixel[SCALE] * height
    peak = pixel[OFFSET] + pixel[SCALE] * low + amplitude
    large = (amplitude > _LEAST_RELATIVE_AMPLITUDE * peak) & (amplitude > least_amplitude)
    status = where(seasonal & large, Status.OK.value, Status.NO_CYCLE.value)
    status = where(peak > 0, status, Status.NOT_VEGETATED.value)
    pixel[PIXEL_STATUS] = where(count < _LEAST_OBSERVATIONS, Status.NO_DATA.value, status)
