"""Index series with planted dates. The limbs are half cosines, which the engine does not fit."""

import numpy as np
import xarray as xr

_FIFTH = np.arccos(0.6) / np.pi  # how far along a half cosine it reaches 20 %


def dates(first="2001", last="2011", step=8):
    return np.arange(first, last, step, dtype="M8[D]").astype("M8[ns]")


def years_of(time):
    return np.unique(time.astype("M8[Y]").astype(int) + 1970)


def hump(time, years, sos, eos, height=1.0, limb=50.0):
    """(time, pixel) values that cross 20 % of `height` on the (year, pixel) days given."""
    time, total = time.reshape(len(time), -1), 0.0
    for k, year in enumerate(years):
        day = (time - np.datetime64(str(year))) / np.timedelta64(1, "D") + 1
        limbs = (np.clip(x / limb + _FIFTH, 0, 1) for x in (day - sos[k], eos[k] - day))
        rise, fall = (0.5 - 0.5 * np.cos(np.pi * x) for x in limbs)
        total = total + np.broadcast_to(height, np.shape(sos))[k] * rise * fall
    return total


def planted(sos=120, eos=280, pixels=64, time=None, noise=0.03, lost=0.2, limb=50.0, seed=0):
    """A series, and its true dates as (year, pixel)."""
    random, time = np.random.default_rng(seed), dates() if time is None else time
    years = years_of(time)
    around = np.arange(years[0] - 1, years[-1] + 2)
    starts, ends = (day + random.normal(0, 5, (len(around), pixels)) for day in (sos, eos))
    clean = 0.1 + hump(time, around, starts, ends, limb=limb)
    return observed(time, clean, noise, lost, seed), starts[1:-1], ends[1:-1]


def observed(time, clean, noise=0.03, lost=0.2, seed=0):
    random = np.random.default_rng(seed + 1)
    values = clean + noise * random.standard_normal(clean.shape)
    values[random.random(clean.shape) < lost] = np.nan
    return xr.DataArray(values, {"time": time}, ("time", "pixel"))
