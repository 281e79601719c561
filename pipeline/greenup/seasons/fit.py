"""Fit the double logistic to every season of a batch, by Levenberg-Marquardt with priors.

Each round fits all seasons, then learns from them the pixel's noise, outliers and priors. The
number of steps is fixed, so no lane waits for another and nothing can hang.
"""

import numpy as np

from greenup.jit import helper, kernel
from greenup.lanes import Lanes, Rows, clip, rows, scratch, splat, sqrt, where
from greenup.seasons.curve import PLAIN, evaluate, rates
from greenup.seasons.layout import (
    DAY,
    FITTED,
    LEVERAGE,
    NEIGHBOURS,
    REDUNDANCY,
    SLOTS,
    TRUST,
    VALUE,
    WEIGHT,
)
from greenup.seasons.matrices import (
    CELLS,
    SIZE,
    factorise,
    invert_factor,
    substitute,
    sum_outer_products,
    variance_along,
)
from greenup.seasons.noise import count_redundancy, judge, noise_at
from greenup.seasons.priors import (
    CENTRE,
    ESTIMATE,
    LOWER,
    PRECISION,
    UPPER,
    pool_years,
    reset_spread,
    start_from_guess,
)

# Per round: the steps, and how many parameters they move. The corners wait for a close fit.
ROUNDS = ((3, PLAIN), (2, SIZE), (2, SIZE), (2, SIZE))


@kernel
def start_fits(
    windows_buffer: np.ndarray,
    bounds: np.ndarray,
    points_buffer: np.ndarray,
    states_buffer: np.ndarray,
    spreads_buffer: np.ndarray,
    pixel_buffer: np.ndarray,
) -> None:
    windows, states, points = rows(windows_buffer), rows(states_buffer), rows(points_buffer)
    for slot in range(SLOTS):
        reset_spread(rows(spreads_buffer)[slot])
        for cycle in range(len(windows)):
            start_from_guess(windows[cycle, slot], states[cycle, slot])
    for i in range(bounds[-1, -1, 1]):
        points[FITTED, i] = 0.5 * (points[NEIGHBOURS, i] + points[VALUE, i])
    rows(pixel_buffer)[REDUNDANCY] = splat(1)


@kernel
def fit_seasons(
    steps: int,
    size: int,
    bounds: np.ndarray,
    pixel_buffer: np.ndarray,
    jacobian_buffer: np.ndarray,
    points_buffer: np.ndarray,
    states_buffer: np.ndarray,
    roots_buffer: np.ndarray,
) -> None:
    """Improve every window's estimate; leave its covariance root, FITTED and LEVERAGE."""
    pixel, jacobian, points = rows(pixel_buffer), rows(jacobian_buffer), rows(points_buffer)
    states, roots = rows(states_buffer), rows(roots_buffer)
    for i in range(bounds[-1, -1, 1]):
        # While a window is fitted, LEVERAGE holds the square root of each point's precision.
        share = points[WEIGHT, i] * points[TRUST, i] / pixel[REDUNDANCY]
        points[LEVERAGE, i] = sqrt(share) / noise_at(pixel, points[FITTED, i])
    for cycle in range(len(states)):
        for slot in range(SLOTS):
            begin, end = bounds[cycle, slot, 0], bounds[cycle, slot, 1]
            if end > begin:
                _descend(points, begin, end, steps, size, jacobian, states[cycle, slot])
                _appraise(points, begin, end, jacobian, states[cycle, slot], roots[cycle, slot])


@kernel
def learn_from_fits(
    windows_buffer: np.ndarray,
    bounds: np.ndarray,
    roots_buffer: np.ndarray,
    points_buffer: np.ndarray,
    states_buffer: np.ndarray,
    spreads_buffer: np.ndarray,
    pixel_buffer: np.ndarray,
) -> None:
    points, pixel = rows(points_buffer), rows(pixel_buffer)
    judge(points, bounds[-1, -1, 1], pixel)
    count_redundancy(points, bounds[-1, -1, 1], pixel)
    for slot in range(SLOTS):
        spread = rows(spreads_buffer)[slot]
        pool_years(rows(windows_buffer), rows(states_buffer), rows(roots_buffer), slot, spread)


@helper
def _descend(
    points: Rows, begin: int, end: int, steps: int, size: int, jacobian: Rows, state: Rows
) -> None:
    estimate = state[ESTIMATE]
    matrix, downhill, factor = scratch(CELLS), scratch(SIZE), scratch(CELLS)
    trial, trial_matrix, trial_downhill = scratch(SIZE), scratch(CELLS), scratch(SIZE)
    for k in range(size, SIZE):
        estimate[k] = state[CENTRE, k]
    cost = _linearise(points, begin, end, estimate, state, jacobian, downhill)
    _curvature(jacobian, end - begin, size, state, matrix)
    damping = splat(0.003)
    for step in range(steps):
        for a in range(size):
            for b in range(a):
                factor[a * SIZE + b] = matrix[a * SIZE + b]
            at_lower = (estimate[a] <= state[LOWER, a]) & (downhill[a] < 0)
            at_upper = (estimate[a] >= state[UPPER, a]) & (downhill[a] > 0)
            stiffening = where(at_lower | at_upper, 1e4, 1 + damping)
            factor[a * SIZE + a] = matrix[a * SIZE + a] * stiffening
            trial[a] = downhill[a]
        factorise(factor, size)
        substitute(factor, trial, size)
        for k in range(SIZE):
            moved = estimate[k] + trial[k] if k < size else estimate[k]
            trial[k] = clip(moved, state[LOWER, k], state[UPPER, k])

        trial_cost = _linearise(points, begin, end, trial, state, jacobian, trial_downhill)
        better = trial_cost < cost
        cost = where(better, trial_cost, cost)
        damping = where(better, 0.3 * damping, 8 * damping + 0.1)
        for k in range(SIZE):
            estimate[k] = where(better, trial[k], estimate[k])
            downhill[k] = where(better, trial_downhill[k], downhill[k])
        if step < steps - 1:
            _curvature(jacobian, end - begin, size, state, trial_matrix)
            for a in range(size):
                for cell in range(a * SIZE, a * SIZE + a + 1):
                    matrix[cell] = where(better, trial_matrix[cell], matrix[cell])


@helper
def _appraise(points: Rows, begin: int, end: int, jacobian: Rows, state: Rows, root: Rows) -> None:
    matrix, downhill = scratch(CELLS), scratch(SIZE)
    _linearise(points, begin, end, state[ESTIMATE], state, jacobian, downhill)
    _curvature(jacobian, end - begin, SIZE, state, matrix)
    factorise(matrix, SIZE)
    invert_factor(matrix, root)
    for i in range(begin, end):
        points[LEVERAGE, i] = variance_along(root, jacobian[i - begin])


@helper
def _linearise(
    points: Rows, begin: int, end: int, at: Rows, state: Rows, jacobian: Rows, downhill: Rows
) -> Lanes:
    """The cost at parameters `at`; fills the weighted Jacobian, the gradient and FITTED."""
    p, gradient, sums = scratch(SIZE), scratch(SIZE), scratch(SIZE)
    cost = splat(0)
    for k in range(SIZE):
        p[k] = at[k]  # a private copy cannot alias the outputs, so it stays in registers
        departure = state[CENTRE, k] - p[k]
        sums[k] = state[PRECISION, k] * departure
        cost += sums[k] * departure
    rise_rate, fall_rate = rates(p)
    for i in range(begin, end):
        fitted = evaluate(p, rise_rate, fall_rate, points[DAY, i], gradient)
        sharpness = points[LEVERAGE, i]
        residual = sharpness * (points[VALUE, i] - fitted)
        points[FITTED, i] = fitted
        cost += residual * residual
        for k in range(SIZE):
            jacobian[i - begin, k] = weighted = sharpness * gradient[k]
            sums[k] += weighted * residual
    for k in range(SIZE):
        downhill[k] = sums[k]
    return cost


@helper
def _curvature(jacobian: Rows, count: int, size: int, state: Rows, matrix: Rows) -> None:
    for cell in range(size * SIZE):
        matrix[cell] = splat(0)
    for k in range(size):
        matrix[k * SIZE + k] = state[PRECISION, k]
    sum_outer_products(jacobian, count, size, matrix)
