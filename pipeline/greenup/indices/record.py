"""Statistics of each pixel's whole record. Arrays are (time, pixel), with NaN for missing."""

import numpy as np

DVI_MARGIN = 0.005  # keeps the logarithm finite at the maximum itself
DVI_MAX_RANGE = (0.18, 0.95)
_FLAT_DVI = 0.005


class Ranked:
    """Each pixel's values in rising order."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = np.array(values.T, order="C")
        self.values.sort(axis=1)  # NaN goes last
        self.count = np.count_nonzero(self.values == self.values, axis=1)

    def at(self, rank: np.ndarray) -> np.ndarray:
        rank = np.clip(rank, 0, np.maximum(self.count - 1, 0)).astype(np.intp)
        return self.values[np.arange(len(rank)), rank]

    def quantile(self, share: float) -> np.ndarray:
        return self.at(share * self.count)


def maximum_dvi(dvi: np.ndarray) -> np.ndarray:
    """PPI's M: the highest DVI that is not an outlier, plus a margin; NaN without data.

    An outlier lies well above the 98th percentile, or the third highest value in a short record.
    """
    ranked = Ranked(dvi)
    reference = ranked.at(
        np.maximum(np.minimum(0.98 * ranked.count, ranked.count - 3), ranked.count // 2)
    )
    fence = reference + np.clip(1.5 * (reference - ranked.quantile(0.9)), 0.015, 0.05)
    highest = ranked.at(np.count_nonzero(ranked.values <= fence[:, None], axis=1) - 1)
    return np.clip(highest + DVI_MARGIN, *DVI_MAX_RANGE)


def dormant_level(index: np.ndarray) -> np.ndarray:
    """What the index would be under the snow: the 5th percentile of its snow-free values."""
    return Ranked(index).quantile(0.05)


def is_flat(dvi: np.ndarray) -> np.ndarray:
    """Whether DVI varies by no more than noise. PPI would still follow the sun's height there.

    Noise that is independent between dates drops out of the product of successive departures.
    """
    ordered = np.array(dvi.T, order="C")
    present = ordered == ordered
    count = np.maximum(np.count_nonzero(present, axis=1), 1)
    ordered[~present] = 0
    ordered -= (ordered.sum(axis=1) / count).astype(ordered.dtype)[:, None]
    ordered *= present
    variance = (ordered * ordered).sum(axis=1) / count
    pairs = np.count_nonzero(present[:, 1:] & present[:, :-1], axis=1)
    signal = (ordered[:, 1:] * ordered[:, :-1]).sum(axis=1) / np.maximum(pairs, 1)
    # Where few dates are neighbours, or noise is large, that product says little.
    decisive = (pairs > count / 4) & (variance < (4 * _FLAT_DVI) ** 2)
    return (variance < _FLAT_DVI**2) | (
        decisive & (signal < _FLAT_DVI**2 + 2 * variance / np.sqrt(count))
    )
