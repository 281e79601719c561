"""Cut each series into seasons, from trough to trough, and give each its slot.

This is searching rather than arithmetic, so it runs lane by lane on plain arrays.
"""

import numpy as np

from greenup.jit import helper, inline, kernel
from greenup.lanes import WIDTH
from greenup.seasons.layout import (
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
    NOISE_FLOOR,
    NOISE_GAIN,
    OPENS,
    PIXEL_STATUS,
    PRESENT,
    SLOTS,
    SPACING,
    TYPICAL_PEAK,
    YEAR,
)

TROUGH_REACH = 12  # nodes by which a year's trough may stray from the typical one
_LEAST_WIDTH = 6  # nodes, from trough to trough


@kernel
def find_windows(
    smooth: np.ndarray,
    support: np.ndarray,
    typical: np.ndarray,
    max_seasons: int,
    year: np.ndarray,
    pixel: np.ndarray,
    windows: np.ndarray,
) -> None:
    """Fill `windows` (cycle, slot, row, lane). `year` is room for two years of nodes."""
    for lane in range(WIDTH):
        own = pixel[:, lane]
        for cycle in range(len(windows)):
            for slot in range(SLOTS):
                _leave_empty(windows[cycle, slot, :, lane])
        own[DOUBLE] = own[TYPICAL_PEAK] = own[TYPICAL_PEAK + 1] = 0
        if own[PIXEL_STATUS] != 0:
            continue

        start = _typical_trough(typical[:, lane])
        for k in range(NODES + 1):
            year[k] = typical[(start + k) % NODES, lane]
        divide = _typical_divide(year, start, max_seasons, len(windows), own)
        curve, opens = smooth[:, lane], _trough_near(smooth[:, lane], start)
        for cycle in range(len(windows)):
            origin = cycle * NODES
            closes = _trough_near(curve, start + origin + NODES)
            middle = 0
            if max_seasons > 1:
                middle = _divide(curve, support[:, lane], opens, closes, year[NODES + 1 :], own)
            slots = windows[cycle, :, :, lane]
            if middle:
                first, second = _highest(curve, opens, middle), _highest(curve, middle, closes)
                if divide:
                    slot = int(own[TYPICAL_PEAK] > own[TYPICAL_PEAK + 1])
                else:  # the main season is the one that comes when the typical cycle is higher
                    slot = int(typical[second % NODES, lane] > typical[first % NODES, lane])
                _describe(curve, opens, middle, origin, own, slots[slot])
                _describe(curve, middle, closes, origin, own, slots[1 - slot])
            else:
                peak = (_highest(curve, opens, closes) - origin) * SPACING
                slot = 0
                if divide and abs(peak - own[TYPICAL_PEAK + 1]) < abs(peak - own[TYPICAL_PEAK]):
                    slot = 1
                _describe(curve, opens, closes, origin, own, slots[slot])
            opens = closes


@inline
def _leave_empty(window: np.ndarray) -> None:
    # Empty lanes are computed along with the rest, so they need harmless numbers.
    for row in range(len(window)):
        window[row] = 0
    window[CLOSES], window[GUESS_RISE], window[GUESS_FALL] = YEAR, 100, 200
    window[GUESS_TOP], window[GUESS_RISE_DAYS], window[GUESS_FALL_DAYS] = 1, 20, 20


@helper
def _typical_trough(typical: np.ndarray) -> int:
    """The first cycle's start: the middle of the lowest broad stretch of the typical year."""
    best, lowest = 0, np.inf
    for k in range(LEAD_NODES - NODES, LEAD_NODES):
        depth = 20.0 * typical[k % NODES]
        for offset in range(-10, 11):
            depth += (11 - abs(offset)) * typical[(k + offset) % NODES]
        if depth < lowest:
            best, lowest = k, depth
    return best


@helper
def _typical_divide(
    year: np.ndarray, start: int, max_seasons: int, cycles: int, pixel: np.ndarray
) -> int:
    """The trough between the typical year's two seasons, or 0; sets DOUBLE and TYPICAL_PEAK."""
    divide, depth, smaller = _deepest_trough(year, 0, NODES, year[NODES + 1 :])
    noise = (pixel[NOISE_FLOOR] + pixel[NOISE_GAIN] * smaller) / np.sqrt(max(cycles - 1, 1))
    if max_seasons > 1 and smaller > 0.25 and depth > max(0.3 * smaller, 3 * noise):
        first, second = _centre(year, 0, divide), _centre(year, divide, NODES)
        if year[_highest(year, divide, NODES)] > year[_highest(year, 0, divide)]:
            first, second = second, first
    else:
        divide, first = 0, _centre(year, 0, NODES)
        second = first
    pixel[DOUBLE] = divide > 0
    pixel[TYPICAL_PEAK] = (start + first) * SPACING
    pixel[TYPICAL_PEAK + 1] = (start + second) * SPACING
    return divide


@helper
def _centre(curve: np.ndarray, opens: int, closes: int) -> float:
    """The centroid of a hump's top, which is steadier than its highest node."""
    level = 0.7 * curve[_highest(curve, opens, closes)] + 0.3 * max(curve[opens], curve[closes])
    total, moment = 1e-9, 0.5e-9 * (opens + closes)
    for k in range(opens, closes):
        excess = max(curve[k] - level, 0)
        total += excess
        moment += excess * k
    return moment / total


@inline
def _highest(curve: np.ndarray, opens: int, closes: int) -> int:
    best, highest = opens + 1, curve[opens + 1]
    for k in range(opens + 2, closes):
        if curve[k] > highest:
            best, highest = k, curve[k]
    return best


@helper
def _trough_near(curve: np.ndarray, usual: int) -> int:
    best, lowest = usual, np.inf
    for offset in range(-TROUGH_REACH, TROUGH_REACH + 1):
        # Only a clearly lower place is worth moving for; in a flat winter, stay.
        depth = curve[usual + offset] + 0.003 * offset * offset
        if depth < lowest:
            best, lowest = usual + offset, depth
    return best


@helper
def _deepest_trough(
    curve: np.ndarray, opens: int, closes: int, later_peak: np.ndarray
) -> tuple[int, float, float]:
    """The inner node that lies furthest below the lower of the peaks on its two sides.

    Returns it, that depth, and the lower peak's height above the end of the stretch on its side.
    """
    highest = curve[closes]
    for k in range(closes, opens, -1):
        highest = max(highest, curve[k])
        later_peak[k - opens] = highest
    best, deepest, before, after, highest = 0, 0.0, 0.0, 0.0, curve[opens]
    for k in range(opens + 1, closes - _LEAST_WIDTH + 1):
        highest = max(highest, curve[k])
        depth = min(highest, later_peak[k - opens]) - curve[k]
        if k >= opens + _LEAST_WIDTH and depth > deepest:
            best, deepest, before, after = k, depth, highest, later_peak[k - opens]
    return best, deepest, min(before - curve[opens], after - curve[closes])


@helper
def _divide(
    curve: np.ndarray,
    support: np.ndarray,
    opens: int,
    closes: int,
    room: np.ndarray,
    pixel: np.ndarray,
) -> int:
    """The trough between this year's two seasons, or 0. The unusual takes more evidence."""
    middle, depth, smaller = _deepest_trough(curve, opens, closes, room)
    if pixel[DOUBLE]:
        return middle if smaller > 0.15 and depth > max(0.15 * smaller, 0.08) else 0
    if depth < 0.25:
        return 0
    larger = curve[_highest(curve, opens, closes)] - min(curve[opens], curve[closes])
    noise = pixel[NOISE_FLOOR] + pixel[NOISE_GAIN] * max(curve[middle] + 0.5 * depth, 0)
    seen = support[middle - 1] + support[middle] + support[middle + 1]
    distinct = smaller > 0.35 * larger and depth > max(0.5 * smaller, 3 * noise)
    return middle if distinct and seen > 0.5 else 0


@helper
def _describe(
    curve: np.ndarray, opens: int, closes: int, origin: int, pixel: np.ndarray, window: np.ndarray
) -> None:
    """Record a season's window and first guesses, if its peak lies within the record."""
    peak = _highest(curve, opens, closes)
    if not pixel[FIRST_DAY] - 60 < peak * SPACING < pixel[LAST_DAY] + 60:
        return
    window[PRESENT] = 1
    window[OPENS], window[CLOSES] = (opens - origin) * SPACING, (closes - origin) * SPACING
    window[GUESS_TOP] = curve[peak]
    window[GUESS_BEFORE], rise, window[GUESS_RISE_DAYS] = _guess_limb(curve, opens, peak, 1)
    window[GUESS_AFTER], fall, window[GUESS_FALL_DAYS] = _guess_limb(curve, closes, peak, -1)
    window[GUESS_RISE], window[GUESS_FALL] = (rise - origin) * SPACING, (fall - origin) * SPACING


@helper
def _guess_limb(curve: np.ndarray, end: int, peak: int, inward: int) -> tuple[float, float, float]:
    """A limb's base, its middle in nodes, and the days that it takes from 20 to 60 %."""
    base = curve[end]
    for k in range(end, peak, inward):
        base = min(base, curve[k])
    base = 0.5 * (base + curve[end])
    height = max(curve[peak] - base, 1e-3)
    # Time spent under a level says where a limb crosses it, and shrugs off wiggles.
    low = middle = high = 0.5
    scale = 5 / height
    for k in range(end + inward, peak, inward):
        fifths = (curve[k] - base) * scale
        low += min(max(1.5 - fifths, 0), 1)
        middle += min(max(2.75 - fifths, 0), 1)
        high += min(max(3.5 - fifths, 0), 1)
    return base, end + inward * middle, max((high - low) * SPACING, 8.0)
