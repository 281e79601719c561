"""Group the observations by season, so that each lane fits its own window."""

import numpy as np

from greenup.science.seasons.loading import MAX_DELAY
from greenup.science.seasons.rows import (
    CLOSES,
    DAY,
    FITTED,
    OPENS,
    PRESENT,
    VALUE,
    WEIGHT,
    YEAR,
)
from greenup.science.simd.jit import kernel
from greenup.science.simd.lanes import (
    WIDTH,
    any_lane,
    highest_lane,
    lowest_lane,
    rows,
    splat,
    where,
)

# The lanes' windows for one cycle and slot lie within five years.
CYCLES_PER_OBSERVATION = 6
_AFTER_ALL = 2000.0  # the day of the padding, which then lies on no limb
_OVERLAP = 4.0  # days; an observation at a trough informs both seasons


@kernel
def collect_points(
    series: np.ndarray,
    extent: np.ndarray,
    windows_buffer: np.ndarray,
    chosen: np.ndarray,
    points: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """Pack each window's usable observations into the rows that `bounds[cycle, slot]` gives.

    Lanes with fewer observations are padded with zero weight, which leaves every sum unchanged.
    `chosen` is room for each lane's observation numbers, and one row more for their counts.
    """
    windows, observed, packed = rows(windows_buffer), rows(series), rows(points)
    begin, skipped, counts = 0, 0, chosen[len(extent) + 1]
    for cycle in range(len(windows)):
        origin = np.float32(cycle * YEAR)
        while skipped < len(extent) and extent[skipped, 1] < origin - YEAR:
            skipped += 1
        for slot in range(windows.shape[1]):
            window = windows[cycle, slot]
            bounds[cycle, slot, 0] = bounds[cycle, slot, 1] = begin
            if not any_lane(window[PRESENT] > 0):
                continue
            opens = where(window[PRESENT] > 0, origin + window[OPENS] - _OVERLAP, 1e9)
            closes = where(window[PRESENT] > 0, origin + window[CLOSES] + _OVERLAP, -1e9)
            earliest, latest = lowest_lane(opens), highest_lane(closes)
            first, last = len(extent), 0
            for i in range(skipped, len(extent)):
                if extent[i, 0] > latest + 2 * MAX_DELAY:
                    break
                if extent[i, 1] < earliest and last == 0:
                    continue
                if extent[i, 1] >= earliest and extent[i, 0] <= latest:
                    first, last = min(first, i), i + 1
                inside = (observed[DAY, i] >= opens) & (observed[DAY, i] <= closes)
                observed[FITTED, i] = where(inside, observed[WEIGHT, i], 0)

            longest = 1  # a season with no observations still gets its prior
            for lane in range(WIDTH):
                count = 0
                for i in range(first, last):  # no branch: gaps are unpredictable
                    chosen[np.uint32(count), lane] = i
                    count += series[FITTED, np.uint32(i), lane] > 0
                counts[lane], longest = count, max(longest, count)
            for row in range(begin, begin + longest):
                for field in range(FITTED):
                    packed[field, row] = splat(0)
                packed[DAY, row] = splat(_AFTER_ALL)
            for lane in range(WIDTH):
                for k in range(counts[lane]):  # unsigned indices spare numba's wrap-around
                    own, place = np.uint32(chosen[k, lane]), np.uint32(begin + k)
                    points[DAY, place, lane] = series[DAY, own, lane] - origin
                    for field in range(VALUE, FITTED):
                        points[field, place, lane] = series[field, own, lane]
            begin += longest
            bounds[cycle, slot, 1] = begin
