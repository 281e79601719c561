"""False-discovery-rate control over a map of any size (Benjamini and Hochberg 1995)."""

from collections.abc import Callable, Iterable

import numpy as np

_BINS = 1 << 16
_BINS_AT_ONCE = 32


def discovery_threshold(pieces: Callable[[], Iterable[np.ndarray]], rate: float) -> float:
    """The largest p-value that is a discovery, or NaN if none is. NaN p-values are no tests.

    `pieces` yields the map's p-values afresh at each call. Positive floats sort as their bits do,
    so counting by the upper 16 bits, then by the lower within the bins that matter, is exact.
    """
    counts = np.zeros(_BINS, np.int64)
    for piece in pieces():
        counts += np.bincount(_bits(piece) >> 16, minlength=_BINS)
    tests, up_to = counts.sum(), counts.cumsum()
    occupied = np.flatnonzero(counts)
    possible = occupied[_value(occupied << 16) * tests <= rate * up_to[occupied]][::-1]
    for first in range(0, len(possible), _BINS_AT_ONCE):
        bins = possible[first : first + _BINS_AT_ONCE]
        row_of = np.full(_BINS, -1)
        row_of[bins] = np.arange(len(bins))
        fine = np.zeros((len(bins), _BINS), np.int64)
        for piece in pieces():
            bits = _bits(piece)
            row = row_of[bits >> 16]
            np.add.at(fine, (row[row >= 0], bits[row >= 0] & 0xFFFF), 1)
        for upper, within in zip(bins, fine, strict=True):
            p = _value(upper << 16 | np.arange(_BINS))
            rank = up_to[upper] - counts[upper] + within.cumsum()
            passing = p[(within > 0) & (p * tests <= rate * rank)]
            if passing.size:
                return float(passing[-1])
    return float("nan")


def _bits(p: np.ndarray) -> np.ndarray:
    return np.abs(p[np.isfinite(p)]).astype(np.float32).view(np.uint32)


def _value(bits: np.ndarray) -> np.ndarray:
    return bits.astype(np.uint32).view(np.float32).astype(np.float64)
