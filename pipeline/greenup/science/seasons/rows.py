"""Row numbers of the buffers that the engine's kernels hand to each other.

Inside the engine, days count from `LEAD` days before the first date, so a shift in time changes
nothing; and values are rescaled so that each pixel's typical cycle runs from 0 to 1.
"""

import numpy as np

YEAR = 365.25
NODES = 48  # per year, on the grid where seasons are looked for
SPACING = YEAR / NODES
RATE = np.float32(1 / SPACING)
FOLDED_NODES = 2 * NODES  # half a year repeated on each side stands in for a closed circle
LEAD_NODES = 72  # room for a season that began before the record did
LEAD = LEAD_NODES * SPACING
SLOTS = 2
SAMPLES = 96  # of each season's curve, from which it is measured

# Observations, in time order (`series`) or grouped by season (`points`).
(
    DAY,
    VALUE,
    WEIGHT,  # from the quality flags, 0-1
    NEIGHBOURS,  # what the surrounding observations predict
    TRUST,  # the probability of not being an outlier
    FITTED,
    LEVERAGE,
    DOUBT,  # the curve's variance there, over the observation's
) = range(8)
POINT_ROWS = 8

# One value per pixel (`pixel`).
(
    OFFSET,  # index = OFFSET + SCALE * value
    SCALE,
    PIXEL_STATUS,
    FIRST_DAY,  # of the record
    LAST_DAY,
    DOUBLE,  # 1 if the typical year has two seasons
    NOISE_FLOOR,  # standard deviation of an observation at the base level
    NOISE_GAIN,  # its growth from base to peak
    HAZE,  # the share of observations that are pulled down
    REDUNDANCY,  # correlated observations that are worth one independent one
    TYPICAL_PEAK,  # in the first cycle, one row per slot
    _,
) = range(12)
PIXEL_ROWS = 12

# One value per cycle and slot (`windows`). Days here count from the cycle's own start.
(
    PRESENT,
    OPENS,
    CLOSES,
    GUESS_BEFORE,  # first guesses, from the smoothed series
    GUESS_AFTER,
    GUESS_TOP,
    GUESS_RISE,
    GUESS_RISE_DAYS,
    GUESS_FALL,
    GUESS_FALL_DAYS,
    FIRST_SAMPLE,  # the day of the curve's first sample
    SAMPLE_STEP,
) = range(12)
WINDOW_ROWS = 12
