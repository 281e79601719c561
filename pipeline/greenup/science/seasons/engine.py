"""Run the kernels over any number of pixels, one batch of lanes at a time."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from greenup.science.seasons import rows, spline
from greenup.science.seasons.cutting import find_windows
from greenup.science.seasons.cycle import find_cycle
from greenup.science.seasons.fit import ROUNDS, fit_seasons, learn_from_fits, start_fits
from greenup.science.seasons.grouping import POINTS_PER_OBSERVATION, collect_points
from greenup.science.seasons.humps import TROUGH_REACH
from greenup.science.seasons.labels import label_seasons
from greenup.science.seasons.loading import MAX_DELAY, clean_series, copy_pixels
from greenup.science.seasons.logistic import date_errors, sample_curves
from greenup.science.seasons.matrices import CELLS, SIZE
from greenup.science.seasons.measure import measure_dates, measure_extremes
from greenup.science.seasons.options import THRESHOLDS, SeasonOptions
from greenup.science.seasons.priors import STATE_ROWS
from greenup.science.seasons.seasonality import screen_pixels
from greenup.science.seasons.smoother import BAND_ROWS, RIGHT
from greenup.science.seasons.variables import MEASURE_ROWS, VARIABLES
from greenup.science.simd.lanes import WIDTH, buffer

_DAY = np.timedelta64(1, "D")
_KEPT = threading.local()


class Seasons(NamedTuple):
    values: np.ndarray  # (variable, year, season, pixel), float32
    status: np.ndarray  # (year, season, pixel), uint8


def years_of(time: np.ndarray) -> np.ndarray:
    """Every calendar year from the first date's to the last's."""
    first, last = (date.astype("M8[Y]").astype(int) + 1970 for date in (time.min(), time.max()))
    return np.arange(first, last + 1)


def find_seasons(
    time: np.ndarray,
    index: np.ndarray,
    weights: np.ndarray | None,
    delays: np.ndarray | None,
    options: SeasonOptions,
    names: Sequence[str],
) -> Seasons:
    """The named variables for (time, pixel) arrays. `time` rises; `delays` are days after it."""
    batch, years = _batch_for(time, options), years_of(time)
    new_years = ((years - 1970).astype("M8[Y]") - time[0]) / _DAY + rows.LEAD
    order = list(VARIABLES)
    wanted = np.array([(order.index(name), VARIABLES[name].kind) for name in names], np.int64)
    shape = (len(years), options.max_seasons, index.shape[1])
    found = Seasons(np.full((len(names), *shape), np.nan, np.float32), np.empty(shape, np.uint8))
    inputs = _inputs(index, weights, delays)
    for first in range(0, index.shape[1], WIDTH):
        batch.process(inputs, first)
        label_seasons(new_years, wanted, batch.pixel, batch.windows, batch.measures, first, *found)
    return found


def spline_of(
    time: np.ndarray,
    index: np.ndarray,
    weights: np.ndarray,
    delays: np.ndarray | None,
    options: SeasonOptions,
) -> tuple[np.ndarray, np.ndarray]:
    """The Whittaker method's curve for one pixel, as days after the first date and values."""
    batch = Batch(time, options)
    batch.process(_inputs(index, weights, delays), 0)
    offset, scale = batch.pixel[[rows.OFFSET, rows.SCALE], 0]
    curve = offset + scale * batch.fine_band[RIGHT, :, 0]
    return np.arange(len(curve)) / spline.RATE - rows.LEAD, curve


def _batch_for(time: np.ndarray, options: SeasonOptions) -> "Batch":
    """Each thread keeps its latest working memory: fresh pages cost as much as a few batches."""
    if getattr(_KEPT, "key", None) != (key := (time.tobytes(), time.dtype, options)):
        _KEPT.key, _KEPT.batch = key, Batch(time, options)
    return _KEPT.batch


def _inputs(
    index: np.ndarray, weights: np.ndarray | None, delays: np.ndarray | None
) -> dict[int, np.ndarray]:
    given = {
        rows.VALUE: index,
        rows.WEIGHT: np.ones((len(index), 1)) if weights is None else weights,
        rows.DAY: np.zeros((len(index), 1)) if delays is None else delays,
    }
    with np.errstate(over="ignore"):  # a value too large for float32 is missing either way
        return {row: np.require(array, np.float32, ["C", "W"]) for row, array in given.items()}


class Batch:
    """The working memory for one time axis, reused from batch to batch."""

    def __init__(self, time: np.ndarray, options: SeasonOptions) -> None:
        self.options = options
        self.dates = ((time - time[0]) / _DAY + rows.LEAD).astype(np.float32)
        count = len(time)
        cycles = int((self.dates[-1] - rows.LEAD + MAX_DELAY) // rows.YEAR) + 2
        nodes = rows.LEAD_NODES + cycles * rows.NODES + TROUGH_REACH + 1
        seasons = (cycles, rows.SLOTS)

        self.series = buffer(rows.POINT_ROWS, count)
        self.extent = np.zeros((count, 2), np.float32)
        self.pixel = buffer(rows.PIXEL_ROWS)
        self.band, self.folded = buffer(BAND_ROWS, nodes), buffer(BAND_ROWS, rows.FOLDED_NODES)
        self.fine_band = buffer(BAND_ROWS, spline.REFINEMENT * nodes)
        self.typical, self.support = buffer(rows.NODES), buffer(nodes)
        self.windows = buffer(*seasons, rows.WINDOW_ROWS)
        self.chosen = np.zeros((count + 2, WIDTH), np.int32)
        self.points = buffer(rows.POINT_ROWS, POINTS_PER_OBSERVATION * count + 2 * cycles)
        self.bounds = np.zeros((*seasons, 2), np.int64)
        self.jacobian = buffer(count + 1, SIZE)
        self.states, self.roots = buffer(*seasons, STATE_ROWS, SIZE), buffer(*seasons, CELLS)
        self.spreads = buffer(rows.SLOTS, SIZE)
        self.samples = buffer(*seasons, rows.SAMPLES)
        self.measures = buffer(*seasons, MEASURE_ROWS)

    def process(self, inputs: dict[int, np.ndarray], first: int) -> None:
        """Fill `measures` for the pixels from `first` on."""
        options, series, extent, pixel = self.options, self.series, self.extent, self.pixel
        windows, bounds, points, measures = self.windows, self.bounds, self.points, self.measures
        for row, source in inputs.items():
            copy_pixels(source, first, series[row])
        clean_series(self.dates, series, extent, pixel)
        screen_pixels(series, extent, self.band, self.folded, pixel)
        least = float(options.min_amplitude)
        find_cycle(series, extent, least, self.band, self.folded, self.typical, self.support, pixel)
        if pixel[rows.PIXEL_STATUS].all():
            return
        two = options.max_seasons > 1
        find_windows(self.band[RIGHT], self.support, self.typical, two, pixel, windows)

        if options.method == "whittaker":
            spline.fit_spline(series, extent, self.fine_band, pixel)
        collect_points(series, extent, windows, self.chosen, points, bounds)
        if options.method == "whittaker":
            spline.sample_spline(self.fine_band, bounds, points, pixel, windows, self.samples)
        else:
            self._fit_logistics()

        levels = (float(options.start), float(options.end))
        fitted = (self.samples, windows, bounds, points, pixel, measures)
        measure_extremes(*fitted)
        measure_dates(THRESHOLDS.index(options.threshold), levels, *fitted)
        relative = options.threshold == "season_amplitude"
        if options.method == "whittaker":
            spline.spline_date_errors(relative, levels, self.fine_band, pixel, windows, measures)
        else:
            date_errors(relative, levels, self.states, self.roots, pixel, windows, measures)

    def _fit_logistics(self) -> None:
        windows, bounds, points, pixel = self.windows, self.bounds, self.points, self.pixel
        states, roots = self.states, self.roots
        start_fits(windows, bounds, points, states, self.spreads, pixel)
        for done, steps in enumerate(ROUNDS, 1):
            again = done < len(ROUNDS)
            fit_seasons(steps, again, bounds, pixel, self.jacobian, points, states, roots)
            if again:
                learn_from_fits(windows, bounds, roots, points, states, self.spreads, pixel)
        sample_curves(states, windows, self.samples, self.measures)
