"""Each pixel's own least-squares regression on two predictors."""

import math

import numpy as np

from greenup.science.simd.jit import helper, kernel
from greenup.science.stats.tiles import TILE, as_doubles, centre, tiles
from greenup.science.stats.trend import correlation_p


def joint_fit(
    values: np.ndarray, first: np.ndarray, second: np.ndarray, detrended: bool = False
) -> dict[str, np.ndarray]:
    """`slope`, `p` and the partial correlation `r` as (pixel, 2), from (year, pixel) arrays."""
    results = np.full((3, values.shape[1], 2), np.nan)
    room = tiles(4, len(values)), tiles(3), tiles(3, 3)
    _regress(as_doubles(first, second, values), 3 + detrended, *room, results)
    return dict(zip(("slope", "p", "r"), results, strict=True))


@kernel
def _regress(
    terms: tuple[np.ndarray, ...],
    fitted: int,
    tile: np.ndarray,
    spare: np.ndarray,
    products: np.ndarray,
    results: np.ndarray,
) -> None:
    for first in range(0, results.shape[1], TILE):
        width = min(TILE, results.shape[1] - first)
        for k in range(3):
            for year in range(tile.shape[1]):
                source = terms[k][year, first:]
                for s in range(width):
                    tile[k, year, s] = source[s]
        centre(tile, spare[0], spare[1], spare[2])
        for k in range(3):
            for other in range(k + 1):
                total = products[k, other]
                for s in range(TILE):
                    total[s] = 0
                for year in range(tile.shape[1]):
                    for s in range(TILE):
                        total[s] += tile[k, year, s] * tile[other, year, s]
        for s in range(width):
            _solve(products[:, :, s], int(spare[0, s]) - fitted, results[:, first + s])


@helper
def _solve(products: np.ndarray, freedom: int, result: np.ndarray) -> None:
    aa, ab, bb = products[0, 0], products[1, 0], products[1, 1]
    ay, by, yy = products[2, 0], products[2, 1], products[2, 2]
    determinant = aa * bb - ab * ab
    if freedom > 0 and determinant > 1e-10 * aa * bb:
        for k, (towards, other_towards, other) in enumerate(((ay, by, bb), (by, ay, aa))):
            numerator = towards * other - other_towards * ab
            r = numerator / math.sqrt(determinant * (yy * other - other_towards**2))
            result[0, k], result[2, k] = numerator / determinant, r
            result[1, k] = correlation_p(r, freedom)
