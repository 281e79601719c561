"""Whether a series has a yearly cycle that noise could not have made.

The test is on three yearly harmonics, with an allowance for autocorrelation. It uses values
squashed towards their signs, so that spikes and a few bumper years neither make nor hide a cycle.
"""

import numpy as np

from greenup.science.seasons.matrices import CELLS, SIZE, factorise, substitute
from greenup.science.seasons.rows import (
    DAY,
    FITTED,
    NODES,
    PIXEL_STATUS,
    RATE,
    TRUST,
    VALUE,
    WEIGHT,
)
from greenup.science.seasons.smoother import DIAGONAL, NEXT, RIGHT, fold, spread_onto_nodes
from greenup.science.seasons.status import Status
from greenup.science.simd.jit import helper, kernel
from greenup.science.simd.lanes import (
    Lanes,
    Rows,
    clip,
    exp,
    maximum,
    minimum,
    rows,
    scratch,
    splat,
    where,
)

_LEAST_OBSERVATIONS = 10
_CHI_SQUARED = 25.0  # with six degrees of freedom, white noise passes once in 3,000 pixels

_ANGLES = np.arange(NODES + 1)[:, None] * (2 * np.pi / NODES) * np.arange(1, 4)
_HARMONICS = np.hstack([np.ones((NODES + 1, 1)), np.cos(_ANGLES), np.sin(_ANGLES)]).astype("f4")
_TERMS = _HARMONICS.shape[1]


@kernel
def screen_pixels(
    series_buffer: np.ndarray,
    extent: np.ndarray,
    band_buffer: np.ndarray,
    folded_buffer: np.ndarray,
    pixel_buffer: np.ndarray,
) -> None:
    """Set each pixel's status to OK, NO_DATA or NO_CYCLE. The values must have a mean of zero."""
    series, band, folded = rows(series_buffer), rows(band_buffer), rows(folded_buffer)
    squashed, used = series[FITTED], series[TRUST]
    count = size = mean = splat(0)
    for i in range(len(used)):
        used[i] = where(series[WEIGHT, i] > 0, 1, 0)
        count += used[i]
        size += used[i] * abs(series[VALUE, i])
    size = maximum(size, 1e-6) / maximum(count, 1)
    for i in range(len(used)):
        squashed[i] = used[i] * series[VALUE, i] / (abs(series[VALUE, i]) + size)
        mean += squashed[i]
    mean /= maximum(count, 1)
    previous = products = squares = distinct = months = last_day = splat(0)
    for i in range(len(used)):
        squashed[i] -= used[i] * mean
        products += squashed[i] * previous
        squares += squashed[i] * squashed[i]
        # Observations less than a node apart count as one.
        distinct += used[i] * clip((series[DAY, i] - last_day) * RATE, 0, 1)
        months += used[i] * clip((series[DAY, i] - last_day) * (1 / 28), 0, 1)
        previous = where(used[i] > 0, squashed[i], previous)
        last_day = where(used[i] > 0, series[DAY, i], last_day)

    spread_onto_nodes(series[DAY], squashed, used, extent, RATE, band)
    fold(band, folded)
    explained = clip(_explained_by_harmonics(folded) / squares, 0, 1)
    # The lag-one correlation of what the harmonics leave; their own is almost 1.
    correlation = clip((products / squares - explained) / (1 - explained), 0, 0.99)
    independent = count * (1 - correlation) / (1 + correlation)
    # A cycle that holds most of the variance is real, even if the rest is smooth.
    least = where(explained > 0.65, distinct, months)
    independent = minimum(maximum(independent, least), distinct)
    # Bartlett's chi-squared form of the F test.
    seasonal = 1 - explained < exp(-_CHI_SQUARED / maximum(independent - 5, 1))
    status = where(seasonal, Status.OK.value, Status.NO_CYCLE.value)
    status = where(count < _LEAST_OBSERVATIONS, Status.NO_DATA.value, status)
    rows(pixel_buffer)[PIXEL_STATUS] = status


@helper
def _explained_by_harmonics(folded: Rows) -> Lanes:
    """The sum of squares of the harmonics' least-squares fit."""
    matrix, right, solution = scratch(CELLS), scratch(SIZE), scratch(SIZE)
    for a in range(SIZE):  # the solver's size is fixed, so the spare rows are the identity's
        solution[a] = splat(0)
        for b in range(a + 1):
            matrix[a * SIZE + b] = splat(int(a == b))
    for a in range(_TERMS):
        for b in range(a + 1):
            total = splat(1e-3 if a == b else 0)
            for k in range(NODES):
                here, ahead = _HARMONICS[k], _HARMONICS[k + 1]
                total += folded[DIAGONAL, k] * (here[a] * here[b])
                total += folded[NEXT, k] * (here[a] * ahead[b] + ahead[a] * here[b])
            matrix[a * SIZE + b] = total
        total = splat(0)
        for k in range(NODES):
            total += folded[RIGHT, k] * _HARMONICS[k, a]
        right[a] = solution[a] = total
    factorise(matrix)
    substitute(matrix, solution)
    total = splat(0)
    for a in range(_TERMS):
        total += solution[a] * right[a]
    return total
