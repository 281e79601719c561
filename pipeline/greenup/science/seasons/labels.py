"""Hand a batch's seasons out by calendar year, in the index's own units."""

import numpy as np

from greenup.science.seasons.rows import (
    FIRST_DAY,
    LAST_DAY,
    OFFSET,
    PIXEL_STATUS,
    PRESENT,
    SCALE,
    TYPICAL_PEAK,
    YEAR,
)
from greenup.science.seasons.status import Status
from greenup.science.seasons.variables import SEEN, STATUS, Kind
from greenup.science.simd.jit import kernel
from greenup.science.simd.lanes import WIDTH


@kernel
def label_seasons(
    new_years: np.ndarray,
    wanted: np.ndarray,
    pixel: np.ndarray,
    windows: np.ndarray,
    measures: np.ndarray,
    first: int,
    results: np.ndarray,
    status: np.ndarray,
) -> None:
    """Fill `results` (variable, year, season, pixel) and `status`, from pixel `first` on.

    `new_years` are the engine's days of each 1 January; `wanted` has each variable's row and kind.
    A slot's year is that of its typical peak, so one season can never jump into another's year.
    """
    lanes = min(WIDTH, results.shape[3] - first)
    phase = 0.0
    for year in range(len(new_years)):
        phase += (new_years[year] - year * YEAR) / len(new_years)
    for slot in range(results.shape[2]):
        for lane in range(lanes):
            own, column = pixel[:, lane], first + lane
            lag = int(np.floor((own[TYPICAL_PEAK + slot] - phase) / YEAR))
            for year in range(len(new_years)):
                cycle = year - lag
                code, seen = own[PIXEL_STATUS], False
                if code == Status.OK.value:
                    usual_peak = cycle * YEAR + own[TYPICAL_PEAK + slot]
                    if 0 <= cycle < len(windows) and windows[cycle, slot, PRESENT, lane]:
                        code = measures[cycle, slot, STATUS, lane]
                        seen = measures[cycle, slot, SEEN, lane] > 0
                    elif own[FIRST_DAY] < usual_peak < own[LAST_DAY]:
                        code = Status.NO_SUCH_SEASON.value
                    else:
                        code = Status.RECORD_EDGE.value
                status[year, slot, column] = code
                if not seen:
                    continue
                to_day_of_year = cycle * YEAR - new_years[year] + 1
                for k in range(len(wanted)):
                    value, kind = measures[cycle, slot, wanted[k, 0], lane], wanted[k, 1]
                    if kind == Kind.DATE.value:
                        value += to_day_of_year
                    elif kind != Kind.PLAIN.value:
                        value *= own[SCALE]
                        value += own[OFFSET] if kind == Kind.LEVEL.value else 0
                    results[k, year, slot, column] = value
