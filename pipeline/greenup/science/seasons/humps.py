"""Searches along a curve on the grid of nodes, each lane within its own stretch."""

from greenup.science.seasons.rows import SPACING
from greenup.science.simd.jit import helper
from greenup.science.simd.lanes import (
    Lanes,
    Rows,
    clip,
    gather,
    highest_lane,
    lowest_lane,
    maximum,
    minimum,
    splat,
    where,
)

TROUGH_REACH = 12  # nodes by which a year's trough may stray from the typical one
_LEAST_WIDTH = 6  # nodes, from trough to trough
_FAR = 1e9


@helper
def _nodes(first: Lanes, last: Lanes) -> range:
    return range(int(lowest_lane(first)), int(highest_lane(last)) + 1)


@helper
def highest(curve: Rows, opens: Lanes, closes: Lanes) -> tuple[Lanes, Lanes]:
    """The highest node strictly between two, and its value."""
    best, top = opens + 1, splat(-_FAR)
    for k in _nodes(opens, closes):
        value = where((k > opens) & (k < closes), curve[k], -_FAR)
        best, top = where(value > top, k, best), maximum(value, top)
    return best, top


@helper
def centre(curve: Rows, opens: Lanes, closes: Lanes) -> Lanes:
    """The centroid of a hump's top, which is steadier than its highest node."""
    ends = maximum(gather(curve, opens), gather(curve, closes))
    level = 0.7 * highest(curve, opens, closes)[1] + 0.3 * ends
    total, moment = splat(1e-9), 0.5e-9 * (opens + closes)
    for k in _nodes(opens, closes):
        excess = where((k > opens) & (k < closes), maximum(curve[k] - level, 0), 0)
        total += excess
        moment += excess * k
    return moment / total


@helper
def trough_near(curve: Rows, usual: Lanes) -> Lanes:
    best, lowest = usual, splat(_FAR)
    for k in _nodes(usual - TROUGH_REACH, usual + TROUGH_REACH):
        # Only a clearly lower place is worth moving for; in a flat winter, stay.
        offset = k - usual
        depth = where(abs(offset) <= TROUGH_REACH, curve[k] + 0.003 * offset * offset, _FAR)
        best, lowest = where(depth < lowest, k, best), minimum(depth, lowest)
    return best


@helper
def deepest_trough(
    curve: Rows, opens: Lanes, closes: Lanes, room: Rows
) -> tuple[Lanes, Lanes, Lanes]:
    """The inner node that lies furthest below the lower of the peaks on its two sides.

    Returns it, that depth, and the smaller hump's height above the end of the stretch on its side.
    """
    nodes, later = _nodes(opens, closes), splat(-_FAR)
    for k in range(nodes.stop - 1, nodes.start - 1, -1):
        room[k - nodes.start] = later = maximum(where(k <= closes, curve[k], -_FAR), later)
    best, earlier = opens + _LEAST_WIDTH, splat(-_FAR)
    deepest = before = after = splat(0)
    for k in nodes:
        earlier = maximum(where(k >= opens, curve[k], -_FAR), earlier)
        later = room[k - nodes.start]
        depth = minimum(earlier, later) - curve[k]
        deeper = (depth > deepest) & (k >= opens + _LEAST_WIDTH) & (k <= closes - _LEAST_WIDTH)
        best, deepest = where(deeper, k, best), where(deeper, depth, deepest)
        before, after = where(deeper, earlier, before), where(deeper, later, after)
    return best, deepest, minimum(before - gather(curve, opens), after - gather(curve, closes))


@helper
def guess_limb(curve: Rows, end: Lanes, peak: Lanes, top: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A limb's base, its middle in nodes, and the days that it takes from 20 to 60 %."""
    first, last = minimum(end, peak), maximum(end, peak)
    base = at_end = gather(curve, end)
    for k in _nodes(first, last):
        base = minimum(where((k > first) & (k < last), curve[k], _FAR), base)
    base = 0.5 * (base + at_end)
    scale = 5 / maximum(top - base, 1e-3)
    # The time spent under a level says where a limb crosses it, and shrugs off wiggles.
    low = middle = high = splat(0.5)
    for k in _nodes(first, last):
        fifths = where((k > first) & (k < last), (curve[k] - base) * scale, 5)
        low += clip(1.5 - fifths, 0, 1)
        middle += clip(2.75 - fifths, 0, 1)
        high += clip(3.5 - fifths, 0, 1)
    return base, where(end < peak, end + middle, end - middle), maximum((high - low) * SPACING, 8)
