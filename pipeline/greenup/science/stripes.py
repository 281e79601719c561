"""What undoes a pushbroom sensor's stripes, and its drift in brightness across the track.

Each detector draws one line along the track. In a raw image that is a column. In a map-projected
one it slants, parallel to the swath's edges, so rows are shifted until it is a column again.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from greenup.errors import GreenupError

_NEIGHBOURS = 9  # detectors, whose median finds stripes up to four wide
_STRETCHES = 8  # of the track; a stripe is in all of them, and scenery is not
_FEWEST_ROWS = 4 * _STRETCHES
_ROUNDS = 3
_STIFFNESS = (1.0, 100.0)
_CERTAINTY = 4.0  # standard errors
_MEDIAN_TO_SIGMA = 1.48
_LEAST_ERROR = 1e-3  # as a log, like the next
_LEAST_CONTRAST = 0.2  # of bright to dark ground, for telling an offset from a gain
_MOST_PHASES, _ROWS_PER_PHASE = 8, 200


class Swath(NamedTuple):
    """Where the detectors are in each row of an image."""

    start: np.ndarray  # the column of the first
    phase: np.ndarray  # rows of one phase cut the detectors at the same fraction of a pixel
    width: int


class Calibration(NamedTuple):
    swath: Swath
    gain: np.ndarray  # (phase, detector)
    offset: np.ndarray

    def applied(self, values: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        """A window of the band, corrected."""
        detector = np.arange(columns.start, columns.stop) - self.swath.start[rows, None]
        own = self.swath.phase[rows, None], detector.clip(0, self.swath.width - 1)
        return (values * self.gain[own] + self.offset[own]).astype(np.float32)


def find_swath(valid: np.ndarray) -> Swath:
    """From the (row, column) pixels that have data."""
    rows, columns = valid.shape
    filled = np.flatnonzero(valid.any(axis=1))
    if len(filled) < _FEWEST_ROWS or valid.any(axis=0).sum() < _NEIGHBOURS:
        raise GreenupError(
            f"it has under {_FEWEST_ROWS} rows or {_NEIGHBOURS} columns, too few to tell stripes "
            "from scenery; give the whole scene, or remove source.destripe and source.cross_track"
        )
    left, right = valid[filled].argmax(axis=1), columns - valid[filled, ::-1].argmax(axis=1)
    width = int(np.sort(right - left)[len(filled) * 3 // 4])
    whole = np.abs(right - left - width) <= 1  # at the swath's ends, a row crosses only a part
    if whole.sum() < len(filled) / 4:
        raise GreenupError(
            "its two edges are not parallel, so its detectors cannot be found; give the whole "
            "scene, or remove source.destripe and source.cross_track"
        )
    edge = (left + right - width)[whole] / 2
    if np.ptp(edge) <= 1:
        return Swath(np.full(rows, int(np.median(edge))), np.zeros(rows, int), width)
    edge = Polynomial.fit(filled[whole], edge, 2)(np.arange(rows))
    phases = np.clip(len(filled) // _ROWS_PER_PHASE, 1, _MOST_PHASES)
    return Swath(np.floor(edge).astype(int), (edge % 1 * phases).astype(int), width + 2)


def calibrate(band: np.ndarray, swath: Swath, destripe: bool, cross_track: bool) -> Calibration:
    """For a (row, column) band, which has NaN for missing."""
    columns = swath.start[:, None] + np.arange(swath.width)
    straight = np.take_along_axis(band, columns.clip(0, band.shape[1] - 1), axis=1)
    straight = np.where((columns >= 0) & (columns < band.shape[1]), straight, np.nan)
    shape = swath.phase.max() + 1, swath.width
    gain, offset = np.ones(shape), np.zeros(shape)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # empty columns
        for phase in range(shape[0] if destripe else 0):
            gain[phase], offset[phase] = _against_stripes(straight[swath.phase == phase])
        drift = _drift(straight * gain[swath.phase] + offset[swath.phase]) if cross_track else 1
    return Calibration(swath, gain / drift, offset / drift)


def _against_stripes(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each detector's gain and offset. They are 1 and 0 unless it surely differs from the next."""
    gain, offset = np.ones(image.shape[1]), np.zeros(image.shape[1])
    logs = np.log(np.where(image > 0, image, np.nan))
    alive = np.flatnonzero(np.isfinite(logs).sum(axis=0) >= _FEWEST_ROWS)
    if len(alive) < _NEIGHBOURS:
        return gain, offset
    stripes, strong = _stripes(logs[:, alive])
    slope, offset[alive] = _offsets(logs[:, alive] - stripes, strong)
    gain[alive] = slope * np.exp(-stripes)
    return gain, offset


def _central_mean(values: np.ndarray) -> np.ndarray:
    """Down the rows, without the outer quartiles: those hold the shores and the clouds' edges."""
    ordered, count = np.sort(values, axis=0), np.isfinite(values).sum(axis=0)
    rank = np.arange(len(values))[:, None]
    central = (rank >= count // 4) & (rank < count - count // 4)
    return np.where(central, ordered, 0).sum(axis=0) / np.maximum(central.sum(axis=0), 1)


def _stripes(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How much each column's log exceeds its neighbours', and which stand out from the rest.

    The excess is 0 where it may be scenery.
    """
    from scipy.ndimage import median_filter  # slow to import

    # Adjacent pixels see nearly the same ground, so their ratio is mostly that of the detectors.
    steps = np.diff(logs, axis=1)
    steps = steps[np.isfinite(steps).any(axis=1)]
    parts = [steps, *np.array_split(steps, _STRETCHES)]
    profiles = np.pad([_central_mean(part) for part in parts], ((0, 0), (1, 0))).cumsum(axis=1)
    profile, scenery = profiles[0], (profiles[1:] - profiles[0]) / np.sqrt(_STRETCHES - 1)
    profile = profile - _borders(profile)

    def error(parts: np.ndarray) -> np.ndarray:
        own = parts.std(axis=0)
        return np.maximum(own, max(np.median(own), _LEAST_ERROR))

    # A median finds the stripes and passes edges by, but on a slope it misjudges their size.
    # So that is taken from a curve through the other columns. The more the detectors all differ,
    # compared with the scenery, the stiffer the curve.
    bends = np.diff(np.eye(len(profile)), 2, axis=0)
    roughness, natural = (np.percentile(np.abs(np.diff(p, 2)), 25) for p in (profile, scenery))
    stiffness = np.clip((roughness / max(natural, 1e-9)) ** 2, *_STIFFNESS) * bends.T @ bends
    chance = error(scenery - median_filter(scenery, (1, _NEIGHBOURS), mode="mirror"))
    stripes = np.zeros(len(profile))
    for _ in range(_ROUNDS):
        rough = np.abs(profile - median_filter(profile - stripes, _NEIGHBOURS, mode="mirror"))
        found = rough > _CERTAINTY * chance
        strong = found & (rough > _CERTAINTY * np.median(rough))
        lines = np.vstack([profile, scenery])
        excess = lines - np.linalg.solve(stiffness + np.diag(~strong), (lines * ~strong).T).T
        found &= np.abs(excess[0]) > _CERTAINTY * error(excess[1:])
        stripes = np.where(found, excess[0], 0)
    return stripes, strong & found


def _borders(profile: np.ndarray) -> np.ndarray:
    """The steps that a shore or a field's edge leaves, if it runs along the whole track."""
    from scipy.ndimage import median_filter

    jumps = np.diff(median_filter(profile, _NEIGHBOURS, mode="mirror"))
    large = np.abs(jumps) > _CERTAINTY * np.percentile(np.abs(jumps), 90)
    return np.pad(jumps * large, (1, 0)).cumsum()


def _offsets(logs: np.ndarray, striped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope and offset that mend what is left of lone stripes, once their gains are undone.

    A gain shows equally on dark and on bright ground. If a stripe still differs between the two,
    by far more than other columns do, it has an offset.
    """
    padded = np.pad(logs, ((0, 0), (1, 1)), constant_values=np.nan)
    beside = padded[:, :-2] + padded[:, 2:]
    brightness = logs + beside
    low, high = np.nanpercentile(brightness, (33, 67), axis=0)
    thirds = brightness <= low, brightness >= high
    measured, excess = (
        np.array([_central_mean(np.where(third, values, np.nan)) for third in thirds])
        for values in (logs, logs - beside / 2)
    )
    excess -= np.median(excess, axis=1, keepdims=True)  # peaks exceed their sides in any image
    tilt = np.abs(excess[0] - excess[1])
    chance = max(_MEDIAN_TO_SIGMA * np.median(tilt), _LEAST_ERROR)
    lone = striped & (np.convolve(striped, np.ones(3), "same") == 1)
    chosen = lone & (tilt > _CERTAINTY * chance) & (np.abs(excess.mean(axis=0)) < tilt)
    chosen &= measured[1] - measured[0] > _LEAST_CONTRAST
    measured, true = np.exp(measured), np.exp(measured - excess)
    slope = np.where(chosen, (true[1] - true[0]) / (measured[1] - measured[0]), 1)
    return slope, np.where(chosen, true[0] - slope * measured[0], 0)


def _drift(image: np.ndarray) -> np.ndarray:
    """A parabola through the detectors' medians, relative to its mean."""
    medians, detectors = np.nanmedian(image, axis=0), np.arange(image.shape[1])
    count = np.isfinite(image).sum(axis=0)
    known = count > count.max() / 2
    if known.sum() < 3:
        return np.ones(len(detectors))
    curve = Polynomial.fit(detectors[known], medians[known], 2)(detectors)
    if curve.min() <= 0:
        raise GreenupError(
            "its brightness falls to zero across the track, as at a coast; remove "
            "source.cross_track"
        )
    return curve / curve[known].mean()
