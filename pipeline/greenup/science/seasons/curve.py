"""The double logistic, with summer green-down and adjustable corners.

    f(t) = after + (before - after) * fall + height * exp(-fade * (t - rise_day)) * rise * fall
    rise = limb((t - rise_day) * rise_rate),  fall = limb((fall_day - t) * fall_rate)
    limb(z) = 1 / (1 + exp(-z - sharpness * bend(z)))

`bend` is z cubed up to |z| = 3, and straight beyond. The sharpness is the limb's `foot` for z < 0
and its `shoulder` for z > 0. At zero the limb is the plain logistic, whose long tails misplace the
20 % date by about a day on limbs that start abruptly.
"""

import numpy as np

from greenup.science.simd.jit import helper
from greenup.science.simd.lanes import Lanes, Rows, clip, exp, where

PARAMETER_NAMES = (
    "before",
    "after",
    "height",
    "fade",
    "rise_day",
    "rise_rate",
    "fall_day",
    "fall_rate",
    "rise_foot",
    "rise_shoulder",
    "fall_foot",
    "fall_shoulder",
)
# While fitting, the rates are natural logarithms.
BEFORE, AFTER, HEIGHT, FADE, RISE_DAY, RISE_RATE, FALL_DAY, FALL_RATE = range(8)
RISE_FOOT, RISE_SHOULDER, FALL_FOOT, FALL_SHOULDER = range(8, 12)
_LEVELLED = 5e-4
PLAIN = 8  # the parameters before the corners
# Rows of `terms`. The first three are exponents until `find_factors` makes factors of them.
_RISE, _FALL, _FADED, _RISE_STRETCH, _RISE_BEND, _FALL_STRETCH, _FALL_BEND = range(7)


def draw(day: np.ndarray, **p: np.ndarray) -> np.ndarray:
    """The curve at `day`, from stored parameters. NumPy or xarray operands broadcast."""

    def limb(z: np.ndarray, foot: np.ndarray, shoulder: np.ndarray) -> np.ndarray:
        capped = z.clip(-3, 3)
        bend = capped**2 * (3 * z - 2 * capped)
        warped = z + foot * bend.clip(None, 0) + shoulder * bend.clip(0, None)
        return 1 / (1 + np.exp(-warped.clip(-16, 16)))

    since = day - p["rise_day"]
    rise = limb(since * p["rise_rate"], p["rise_foot"], p["rise_shoulder"])
    fall = limb((p["fall_day"] - day) * p["fall_rate"], p["fall_foot"], p["fall_shoulder"])
    top = p["height"] * np.exp((-p["fade"] * since).clip(-10, 1))
    return p["after"] + (p["before"] - p["after"] + top * rise) * fall


@helper
def rates(p: Rows) -> tuple[Lanes, Lanes]:
    return exp(p[RISE_RATE]), exp(p[FALL_RATE])


@helper
def _warp(z: Lanes, foot: Lanes, shoulder: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The logistic's argument, and its derivatives by z and by the sharpness."""
    capped = clip(z, -3, 3)
    square = capped * capped
    bend = square * (3 * z - 2 * capped)
    sharpness = where(z < 0, foot, shoulder)
    return z + sharpness * bend, 1 + 3 * sharpness * square, bend


@helper
def find_exponents(p: Rows, rise_rate: Lanes, fall_rate: Lanes, day: Lanes, terms: Rows) -> None:
    """The first of `evaluate`'s three steps, which hand each other `terms`."""
    since, falling = day - p[RISE_DAY], (p[FALL_DAY] - day) * fall_rate
    rise, terms[_RISE_STRETCH], terms[_RISE_BEND] = _warp(
        since * rise_rate, p[RISE_FOOT], p[RISE_SHOULDER]
    )
    fall, terms[_FALL_STRETCH], terms[_FALL_BEND] = _warp(falling, p[FALL_FOOT], p[FALL_SHOULDER])
    terms[_RISE], terms[_FALL] = -clip(rise, -16, 16), -clip(fall, -16, 16)
    terms[_FADED] = clip(-p[FADE] * since, -10, 1)


@helper
def find_factors(terms: Rows) -> None:
    rise, fall = 1 + exp(terms[_RISE]), 1 + exp(terms[_FALL])
    both = 1 / (rise * fall)  # a division costs as much as ten products
    terms[_RISE], terms[_FALL] = fall * both, rise * both
    terms[_FADED] = exp(terms[_FADED])


@helper
def evaluate(p: Rows, rise_rate: Lanes, fall_rate: Lanes, day: Lanes, gradient: Rows) -> Lanes:
    """The curve at `day`; `gradient` receives its derivatives by the parameters."""
    find_exponents(p, rise_rate, fall_rate, day, gradient)
    find_factors(gradient)
    return combine(p, rise_rate, fall_rate, day, gradient, gradient)


@helper
def combine(
    p: Rows, rise_rate: Lanes, fall_rate: Lanes, day: Lanes, terms: Rows, gradient: Rows
) -> Lanes:
    since = day - p[RISE_DAY]
    rising, falling = since * rise_rate, (p[FALL_DAY] - day) * fall_rate
    rise, fall, faded = terms[_RISE], terms[_FALL], terms[_FADED]
    rise_change, fall_change = rise * (1 - rise), fall * (1 - fall)
    # Exact zeros beyond a limb let the fit skip those observations, whatever other lanes hold.
    rise_change = where(rise_change > _LEVELLED, rise_change, 0)
    fall_change = where(fall_change > _LEVELLED, fall_change, 0)
    rise_slope, rise_bend = rise_change * terms[_RISE_STRETCH], rise_change * terms[_RISE_BEND]
    fall_slope, fall_bend = fall_change * terms[_FALL_STRETCH], fall_change * terms[_FALL_BEND]
    top = p[HEIGHT] * faded
    by_rise, by_fall = top * fall, p[BEFORE] - p[AFTER] + top * rise
    hump = by_rise * rise

    gradient[BEFORE], gradient[AFTER] = fall, 1 - fall
    gradient[HEIGHT], gradient[FADE] = faded * rise * fall, -since * hump
    gradient[RISE_DAY] = p[FADE] * hump - by_rise * rise_slope * rise_rate
    gradient[RISE_RATE] = by_rise * rise_slope * rising
    gradient[FALL_DAY] = by_fall * fall_slope * fall_rate
    gradient[FALL_RATE] = by_fall * fall_slope * falling
    gradient[RISE_FOOT] = where(rising < 0, by_rise * rise_bend, 0)
    gradient[RISE_SHOULDER] = where(rising < 0, 0, by_rise * rise_bend)
    gradient[FALL_FOOT] = where(falling < 0, by_fall * fall_bend, 0)
    gradient[FALL_SHOULDER] = where(falling < 0, 0, by_fall * fall_bend)
    return p[AFTER] + by_fall * fall
