"""The exact best matches of a pixel in a table, under a cost that is relative to the pixel.

Each pixel weights the bands in its own way, which no library's tree allows for. This k-d tree
keeps a box around each node's cases, and skips a node if even its box costs too much. Boxes and
cases are priced by the same float32 operations, so rounding cannot prune a case that a scan would
keep. Of cases that cost the same, the first in the table wins.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from greenup.science.simd.jit import helper, kernel

_LEAF = 64  # cases, at most
_DEEPEST = 64
_SPARE = 60  # candidates that are collected beyond those wanted, before the worst are dropped


class Tree(NamedTuple):
    """Node 1 is the root, and node n has the children 2n and 2n + 1."""

    points: np.ndarray  # (band, case), leaf after leaf
    boxes: np.ndarray  # (node, 6): the three bands' least values, then their greatest


class Matches(NamedTuple):
    mean: np.ndarray  # (value, pixel)
    spread: np.ndarray  # their standard deviation
    cost: np.ndarray  # (pixel,): the best match's relative root mean square error


def plant(points: np.ndarray) -> tuple[Tree, np.ndarray]:
    """A tree of positive (3, case) points, and the order that it puts them in."""
    cases = points.shape[1]
    levels = ((cases - 1) // _LEAF).bit_length()
    order, points = np.arange(cases), points.astype(np.float32)
    for level in range(levels):
        edges = (cases * np.arange(2 ** (level + 1) + 1)) >> (level + 1)
        low, high = _extents(points, edges[:-1:2])
        moves = np.empty(cases, np.intp)
        for node, band in enumerate((high / low).argmax(axis=1)):
            start, middle, stop = edges[2 * node : 2 * node + 3]
            moves[start:stop] = start + points[band, start:stop].argpartition(middle - start)
        order, points = order[moves], points.take(moves, axis=1)
    boxes = np.zeros((2 << levels, 6), np.float32)
    for level, (first, stop) in enumerate(pairwise(2 ** np.arange(levels + 2))):
        boxes[first:stop] = np.hstack(_extents(points, (cases * np.arange(first)) >> level))
    return Tree(points, boxes), order


def _extents(points: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum.reduceat(points, starts, 1).T, np.maximum.reduceat(points, starts, 1).T


def best_matches(tree: Tree, values: np.ndarray, pixels: np.ndarray, count: int) -> Matches:
    """Statistics of (case, value) `values` over the `count` best cases for each of (3, pixel).

    The cost is equation 7 of Li and Fang (2015). Pixels must be positive and finite.
    """
    assert count <= len(values) == tree.points.shape[1] and values.shape[1] == 3
    assert len(pixels) == 3 and ((pixels > 1e-9) & (pixels < 1e9)).all()
    results, room = np.empty((7, pixels.shape[1]), np.float32), count + _SPARE + _LEAF
    costs = np.empty(room, np.float32)
    _search(
        *tree,
        np.ascontiguousarray(values, np.float32),
        np.ascontiguousarray(pixels, np.float32),
        count,
        (costs, costs.view(np.int32), np.empty(room, np.int32)),
        (np.empty(_DEEPEST, np.int64), np.empty(_DEEPEST, np.float32), np.empty(_LEAF, np.float32)),
        results,
    )
    return Matches(results[:3], results[3:6], results[6])


Triple = tuple[np.float32, np.float32, np.float32]
Buffers = tuple[np.ndarray, np.ndarray, np.ndarray]


@helper
def _cost(a: np.float32, b: np.float32, c: np.float32, weights: Triple) -> np.float32:
    a, b, c = a * weights[0], b * weights[1], c * weights[2]
    return a * a + b * b + c * c


@helper
def _box_cost(boxes: np.ndarray, node: int, pixel: Triple, weights: Triple) -> np.float32:
    return _cost(
        min(max(pixel[0], boxes[node, 0]), boxes[node, 3]) - pixel[0],
        min(max(pixel[1], boxes[node, 1]), boxes[node, 4]) - pixel[1],
        min(max(pixel[2], boxes[node, 2]), boxes[node, 5]) - pixel[2],
        weights,
    )


@helper
def _count_up_to(numbers: np.ndarray, size: int, limit: np.number) -> np.int32:
    count = np.int32(0)
    for i in range(size):
        count = np.int32(count + np.int32(numbers[i] <= limit))
    return count


@helper
def _keep_best(found: Buffers, size: int, count: int) -> np.float32:
    """Move the best `count` of `size` candidates to the front, and give the worst one's cost.

    Costs are in the order of their bits. Bisecting those needs only counts, which are vector code;
    a heap or a quickselect would mispredict a branch at every other step.
    """
    costs, bits, cases = found
    low, high = bits[0], bits[0]
    for i in range(size):
        low, high = min(low, bits[i]), max(high, bits[i])
    kept = size
    while kept > count and low < high:
        middle = np.int32(low + (high - low) // 2)
        below = _count_up_to(bits, size, middle)
        if below >= count:
            high, kept = middle, int(below)
        else:
            low = np.int32(middle + 1)
    for _ in range(kept - count):  # ties
        last = -1
        for i in range(size):
            if bits[i] == high and (last < 0 or cases[i] > cases[last]):
                last = i
        bits[last] = high + 1
    place = np.uint64(0)
    for i in range(size):
        own = bits[i]
        bits[place], cases[place] = own, cases[i]
        place += np.uint64(own <= high)
    worst = bits[0]
    for i in range(count):
        worst = max(worst, bits[i])
    bits[count] = worst
    return costs[count]


@helper
def _collect(
    points: np.ndarray, boxes: np.ndarray, pixel: Triple, count: int, found: Buffers, work: Buffers
) -> None:
    """Leave the pixel's best cases at the front of `found`."""
    (costs, _, cases), (waiting, their_costs, in_leaf) = found, work
    one, leaves = np.float32(1), len(boxes) // 2
    weights = one / pixel[0], one / pixel[1], one / pixel[2]
    limit, size, depth = np.float32(np.inf), 0, 1
    waiting[0], their_costs[0] = 1, 0
    while depth:
        depth -= 1
        node, least = waiting[depth], their_costs[depth]
        while node < leaves and least <= limit:
            left = _box_cost(boxes, 2 * node, pixel, weights)
            right = _box_cost(boxes, 2 * node + 1, pixel, weights)
            node, least = 2 * node + (right < left), min(left, right)
            waiting[depth], their_costs[depth] = node ^ 1, max(left, right)
            depth += int(max(left, right) <= limit)
        if least > limit:
            continue
        start = points.shape[1] * (node - leaves) // leaves
        stop = points.shape[1] * (node - leaves + 1) // leaves
        a, b, c = points[0, start:stop], points[1, start:stop], points[2, start:stop]
        for i in range(len(a)):
            in_leaf[i] = _cost(a[i] - pixel[0], b[i] - pixel[1], c[i] - pixel[2], weights)
        if _count_up_to(in_leaf, len(a), limit):
            for i in range(len(a)):  # no branch; unsigned indices spare numba's wrap-around
                costs[np.uint64(size)], cases[np.uint64(size)] = in_leaf[i], start + i
                size += int(in_leaf[i] <= limit)
        if size >= count + _SPARE:
            limit, size = _keep_best(found, size, count), count
    _keep_best(found, size, count)


@kernel
def _search(
    points: np.ndarray,
    boxes: np.ndarray,
    values: np.ndarray,
    pixels: np.ndarray,
    count: int,
    found: Buffers,
    work: Buffers,
    results: np.ndarray,
) -> None:
    costs, _, cases = found
    for p in range(pixels.shape[1]):
        _collect(points, boxes, (pixels[0, p], pixels[1, p], pixels[2, p]), count, found, work)
        for v in range(3):
            total = squares = 0.0
            for i in range(count):
                value = np.float64(values[np.uint32(cases[i]), v])
                total, squares = total + value, squares + value * value
            mean = total / count
            results[v, p], results[3 + v, p] = mean, np.sqrt(max(squares / count - mean**2, 0.0))
        best = costs[0]
        for i in range(count):
            best = min(best, costs[i])
        results[6, p] = np.sqrt(best / 3)
