"""The speed of `greenup.trend` beside pymannkendall, and how often the panel tests cry wolf."""

import time
from statistics import median

import numpy as np
import pymannkendall
import xarray as xr

import greenup

YEARS, CELLS, PIXELS = np.arange(2000, 2015), 10_000, 50
random = np.random.default_rng(103)


def by_year(values):
    return xr.DataArray(values, {"year": YEARS}, ("year", "pixel"))


def microseconds(call, count):
    began = time.process_time()
    call()
    return (time.process_time() - began) / count * 1e6


def speed():
    values = by_year(random.normal(size=(15, 300_000)))
    greenup.trend(values)
    ours, theirs = [], []
    for _ in range(7):
        ours.append(microseconds(lambda: greenup.trend(values), 300_000))
        theirs.append(
            microseconds(
                lambda: [pymannkendall.original_test(y) for y in values.values.T[:500]], 500
            )
        )
    print(
        f"µs per series: greenup {median(ours):.2f}, pymannkendall {median(theirs):.0f}, ratio "
        f"{median(theirs) / median(ours):.0f}\n"
    )


def validity():
    print(
        "| Lag-one correlation | Trend, days a year | p < 0.05, % | p_ols < 0.05, % |\n"
        + "|---" * 4
        + "|"
    )
    cell = np.repeat(np.arange(CELLS), PIXELS)
    for correlation, trend in (0, 0), (0.3, 0), (0.5, 0), (0, 1.2):
        shared = random.normal(0, 5, (15, CELLS))
        for k in range(1, 15):
            shared[k] = correlation * shared[k - 1] + np.sqrt(1 - correlation**2) * shared[k]
        values = shared[:, cell] + random.normal(0, 5, (15, len(cell))) + trend * YEARS[:, None]
        values[random.random(values.shape) < 0.1] = np.nan
        found = greenup.panel(by_year(values), xr.DataArray(cell, dims="pixel"))
        print(
            f"| {correlation} | {trend} |",
            *(f"{100 * (found[p] < 0.05).mean():.1f} |" for p in ("p", "p_ols")),
        )


if __name__ == "__main__":
    speed()
    validity()
