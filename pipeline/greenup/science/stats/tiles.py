"""The kernels of statistics take series a tile at a time, in loops that LLVM vectorises."""

import numpy as np

from greenup.science.simd.jit import helper
from greenup.science.simd.lanes import WIDTH, buffer

TILE = 64  # series; LLVM would unroll a shorter loop instead, and a longer one leaves the cache


def tiles(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Zeros with a last axis of `TILE`, on whole cache lines."""
    floats = TILE * np.dtype(dtype).itemsize // 4
    return buffer(*shape, floats // WIDTH).reshape(*shape, floats).view(dtype)


def as_doubles(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """All of one type to the compiler, and copied only if they are not."""
    return tuple(np.require(array, np.float64, ["C", "W"]) for array in arrays)


@helper
def centre(tile: np.ndarray, count: np.ndarray, origin: np.ndarray, mean: np.ndarray) -> None:
    """Turn a tile of (term, year) into departures from the means, and `count` its full years.

    The last term is filled here with ones. A year that lacks another term becomes zero in all.
    """
    terms, years, known = len(tile) - 1, tile.shape[1], tile[-1]
    for s in range(TILE):
        count[s] = 0
    for year in range(years):
        for s in range(TILE):
            known[year, s] = 1
        for k in range(terms):
            for s in range(TILE):
                known[year, s] *= 1.0 if abs(tile[k, year, s]) < np.inf else 0.0
        for s in range(TILE):
            count[s] += known[year, s]
    for k in range(terms):
        term = tile[k]
        for s in range(TILE):
            origin[s] = mean[s] = 0
        # Measured from one of its own values, a constant term departs by exactly zero.
        for year in range(years):
            for s in range(TILE):
                value, earlier = term[year, s], origin[s]
                origin[s] = value if known[year, s] else earlier
        for year in range(years):
            for s in range(TILE):
                departure = term[year, s] - origin[s]
                term[year, s] = departure = departure if known[year, s] else 0.0
                mean[s] += departure
        for s in range(TILE):
            mean[s] /= max(count[s], 1.0)
        for year in range(years):
            for s in range(TILE):
                term[year, s] -= mean[s] * known[year, s]
