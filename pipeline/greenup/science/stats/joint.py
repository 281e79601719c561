"""Each pixel's own least-squares regression on two predictors."""

import math

import numpy as np

from greenup.science.simd.jit import kernel
from greenup.science.stats.trend import correlation_p


def joint_fit(
    values: np.ndarray, first: np.ndarray, second: np.ndarray, detrended: bool = False
) -> dict[str, np.ndarray]:
    """`slope`, `p` and the partial correlation `r` as (pixel, 2), from (year, pixel) arrays."""
    results = np.full((3, values.shape[1], 2), np.nan)
    _regress(np.stack([first, second, values], dtype=np.float64), 3 + detrended, results)
    return dict(zip(("slope", "p", "r"), results, strict=True))


@kernel
def _regress(terms: np.ndarray, fitted: int, results: np.ndarray) -> None:
    for pixel in range(terms.shape[2]):
        count, own = 0, terms[:, :, pixel]
        a = b = y = aa = bb = yy = ab = ay = by = 0.0
        for year in range(own.shape[1]):  # Welford's updates, which leave a constant exactly flat
            if math.isfinite(own[0, year] + own[1, year] + own[2, year]):
                count += 1
                share = 1 / count
                da, db, dy = own[0, year] - a, own[1, year] - b, own[2, year] - y
                a, b, y = a + share * da, b + share * db, y + share * dy
                rest = 1 - share
                aa, bb, yy = aa + rest * da * da, bb + rest * db * db, yy + rest * dy * dy
                ab, ay, by = ab + rest * da * db, ay + rest * da * dy, by + rest * db * dy
        determinant = aa * bb - ab * ab
        if count <= fitted or not determinant > 1e-10 * aa * bb:
            continue
        for k, (towards, other_towards, other) in enumerate(((ay, by, bb), (by, ay, aa))):
            numerator = towards * other - other_towards * ab
            r = numerator / math.sqrt(determinant * (yy * other - other_towards**2))
            results[0, pixel, k], results[2, pixel, k] = numerator / determinant, r
            results[1, pixel, k] = correlation_p(r, count - fitted)
