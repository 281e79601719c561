"""Cut each series into seasons, from trough to trough, and give each its slot."""

import numpy as np

from greenup.science.seasons.humps import centre, deepest_trough, guess_limb, highest, trough_near
from greenup.science.seasons.noise import noise_at
from greenup.science.seasons.rows import (
    CLOSES,
    DOUBLE,
    FIRST_DAY,
    GUESS_AFTER,
    GUESS_BEFORE,
    GUESS_FALL,
    GUESS_FALL_DAYS,
    GUESS_RISE,
    GUESS_RISE_DAYS,
    GUESS_TOP,
    LAST_DAY,
    LEAD_NODES,
    NODES,
    OPENS,
    PIXEL_STATUS,
    PRESENT,
    SPACING,
    TYPICAL_PEAK,
)
from greenup.science.simd.jit import helper, kernel
from greenup.science.simd.lanes import (
    Lanes,
    Mask,
    Rows,
    any_lane,
    gather,
    maximum,
    minimum,
    rows,
    scratch,
    splat,
    where,
)

_THREE_YEARS = 3 * NODES
_BEYOND_RECORD = 60.0  # days within which a peak outside the record may still leave a trace in it


@kernel
def find_windows(
    smooth_buffer: np.ndarray,
    support_buffer: np.ndarray,
    typical_buffer: np.ndarray,
    two_allowed: bool,
    pixel_buffer: np.ndarray,
    windows_buffer: np.ndarray,
) -> None:
    """Fill `windows` (cycle, slot), and the pixel's DOUBLE and TYPICAL_PEAK."""
    curve, support = rows(smooth_buffer), rows(support_buffer)
    pixel, windows = rows(pixel_buffer), rows(windows_buffer)
    typical, room = scratch(_THREE_YEARS), scratch(_THREE_YEARS)
    for k in range(_THREE_YEARS):
        typical[k] = rows(typical_buffer)[k % NODES]
    start = _typical_trough(typical)
    _describe_typical(typical, start, two_allowed, len(windows) - 1, room, pixel)
    double, seasonal = pixel[DOUBLE] > 0, pixel[PIXEL_STATUS] == 0
    main_peak, other_peak = pixel[TYPICAL_PEAK], pixel[TYPICAL_PEAK + 1]

    opens = trough_near(curve, start)
    for cycle in range(len(windows)):
        origin = cycle * NODES
        closes = trough_near(curve, start + (origin + NODES))
        peak, top = highest(curve, opens, closes)
        middle, split = _divide(curve, support, opens, closes, top, room, pixel)
        split = split & seasonal & (splat(int(two_allowed)) > 0)

        day = (peak - origin) * SPACING
        swapped = double & (abs(day - other_peak) < abs(day - main_peak))
        if any_lane(split):
            # Where two are rare, the main season is the one that comes when the typical is higher.
            first = gather(typical, highest(curve, opens, middle)[0] - origin)
            second = gather(typical, highest(curve, middle, closes)[0] - origin)
            later_is_main = (double & (main_peak > other_peak)) | (~double & (second > first))
            swapped = (split & later_is_main) | (~split & swapped)
        for slot in range(2):
            earlier = swapped if slot else ~swapped  # this slot holds the first or only hump
            ends = where(split & ~earlier, middle, opens), where(split & earlier, middle, closes)
            _describe(
                curve, ends, seasonal & (earlier | split), origin, pixel, windows[cycle, slot]
            )
        opens = closes


@helper
def _typical_trough(typical: Rows) -> Lanes:
    """The first cycle's start: the middle of the lowest broad stretch of the typical year."""
    best, lowest = splat(LEAD_NODES - NODES), splat(np.inf)
    for k in range(LEAD_NODES - NODES, LEAD_NODES):
        depth = 20 * typical[k]
        for offset in range(-10, 11):
            depth += (11 - abs(offset)) * typical[k + offset]
        best, lowest = where(depth < lowest, k, best), minimum(depth, lowest)
    return best


@helper
def _describe_typical(
    typical: Rows, start: Lanes, two_allowed: bool, years: int, room: Rows, pixel: Rows
) -> None:
    end = start + NODES
    middle, depth, smaller = deepest_trough(typical, start, end, room)
    noise = noise_at(pixel, smaller) / np.sqrt(years)
    double = (smaller > 0.25) & (depth > maximum(0.3 * smaller, 3 * noise))
    double = double & (splat(int(two_allowed)) > 0)
    first = centre(typical, start, where(double, middle, end))
    second = where(double, centre(typical, middle, end), first)
    swapped = highest(typical, middle, end)[1] > highest(typical, start, middle)[1]
    pixel[DOUBLE] = where(double, 1, 0)
    pixel[TYPICAL_PEAK] = SPACING * where(swapped, second, first)
    pixel[TYPICAL_PEAK + 1] = SPACING * where(swapped, first, second)


@helper
def _divide(
    curve: Rows, support: Rows, opens: Lanes, closes: Lanes, top: Lanes, room: Rows, pixel: Rows
) -> tuple[Lanes, Mask]:
    """A year's deepest inner trough, and whether it parts two seasons.

    That takes more evidence in a pixel whose typical year has one.
    """
    middle, depth, smaller = deepest_trough(curve, opens, closes, room)
    as_usual = (smaller > 0.15) & (depth > maximum(0.15 * smaller, 0.08))
    larger = top - minimum(gather(curve, opens), gather(curve, closes))
    noise = noise_at(pixel, gather(curve, middle) + 0.5 * depth)
    seen = gather(support, middle - 1) + gather(support, middle) + gather(support, middle + 1)
    distinct = (smaller > 0.35 * larger) & (
        depth > maximum(maximum(0.5 * smaller, 3 * noise), 0.25)
    )
    double = pixel[DOUBLE] > 0
    return middle, (double & as_usual) | (~double & distinct & (seen > 0.5))


@helper
def _describe(
    curve: Rows, ends: tuple[Lanes, Lanes], present: Mask, origin: int, pixel: Rows, window: Rows
) -> None:
    """Record a season's window and first guesses, if its peak lies near enough to the record."""
    window[PRESENT] = splat(0)
    if not any_lane(present):
        return
    opens, closes = ends
    peak, top = highest(curve, opens, closes)
    day = peak * SPACING
    near = (day > pixel[FIRST_DAY] - _BEYOND_RECORD) & (day < pixel[LAST_DAY] + _BEYOND_RECORD)
    window[PRESENT], window[GUESS_TOP] = where(present & near, 1, 0), top
    window[OPENS], window[CLOSES] = (opens - origin) * SPACING, (closes - origin) * SPACING
    window[GUESS_BEFORE], rise, window[GUESS_RISE_DAYS] = guess_limb(curve, opens, peak, top)
    window[GUESS_AFTER], fall, window[GUESS_FALL_DAYS] = guess_limb(curve, closes, peak, top)
    window[GUESS_RISE], window[GUESS_FALL] = (rise - origin) * SPACING, (fall - origin) * SPACING
