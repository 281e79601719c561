"""The shared check finds planted faults, and leaves real land alone."""

import numpy as np
import pandas as pd
import pytest

from greenup.errors import GreenupError
from greenup.inputs import plausibility as check

DATES = np.arange("2019-01-03", "2024-12-31", 8, dtype="M8[D]")
GREEN = np.sin(np.pi * (DATES - DATES.astype("M8[Y]")).astype(int) / 365) ** 4
NOISE = np.random.default_rng(0).normal(0, 0.004, (3, len(DATES)))
NDVI, RED, NIR = np.array([0.3 + 0.5 * GREEN, 0.08 - 0.05 * GREEN, 0.2 + 0.2 * GREEN]) + NOISE


@pytest.mark.parametrize(
    ("quantity", "scale", "fill"),
    [
        ("ndvi", 1, -32768),
        ("ndvi", 1, -0.3),
        ("ndvi", 1, 3.2767),
        ("ndvi", 10000, -3000),
        ("index", 1, -9999),
        ("index", 10000, 32767),
        ("reflectance", 1, 7.5),
    ],
)
def test_fills_are_set_aside_however_many(quantity, scale, fill):
    values = NDVI * scale
    values[::3] = fill
    kept, count, note = check.screen(values, quantity, "x", "")
    assert np.array_equal(np.isnan(kept), values == fill)
    assert count == len(values[::3])
    assert f"({fill:g})" in note


def test_a_few_impossible_values_are_counted_and_more_refused():
    values = NDVI.copy()
    values[:4] = 2, 3, -40, 900
    assert check.screen(values, "ndvi", "x", "").count == 4
    values[:80] += 5
    with pytest.raises(GreenupError, match=r"x: 29% of .* impossible for NDVI .*; mend it"):
        check.screen(values, "ndvi", "x", "mend it")


@pytest.mark.parametrize("quantity", ["ndvi", "index"])
@pytest.mark.parametrize(("first", "then"), [(1, 1e4), (1e4, 1), (1, 100), (1e4, 100), (1, 1e-4)])
def test_a_step_in_scale_is_found(quantity, first, then):
    late = np.datetime64("2023-06-01") <= DATES
    step = check.scale_step(DATES, NDVI * np.where(late, then, first), quantity)
    assert np.array_equal(step.dates, DATES[late])
    assert step.size == pytest.approx(then / first, rel=0.3)


@pytest.mark.parametrize(("date", "size"), [("2022-01-25", 0.1), ("2021-03-01", -0.2)])
def test_a_step_in_offset_is_found(date, size):
    added = size * (np.datetime64(date) <= DATES)
    step = check.offset_step(DATES, RED + added, NIR + added)
    assert step.size == size
    assert abs(check.offset_date(step) - np.datetime64(date)).astype(int) <= 8


def test_a_clear_cut_and_snow_are_no_steps():
    cut, snow = np.datetime64("2022-01-25") <= DATES, GREEN < 0.02
    assert not check.offset_step(DATES, RED + 0.09 * cut, NIR - 0.03 * cut)
    assert not check.offset_step(DATES, RED + 0.6 * (snow & cut), NIR + 0.5 * (snow & cut))
    assert not check.scale_step(DATES, np.rint(np.where(snow, 40, NDVI * 1e4)), "ndvi")
    assert not check.scale_step(DATES, np.where(cut, 0.03, 2) * GREEN, "ppi")


def test_no_real_site_has_a_step(data):
    table = pd.read_csv(data / "modis/nbar-sites/reflectance.csv", parse_dates=["date"])
    for _, site in table.groupby("site"):
        dates, red, nir = site.date.values, site.red.values, site.nir.values
        scale = check.likely_scale(nir, "reflectance")
        assert not check.offset_step(dates, red * scale, nir * scale)
        assert not check.scale_step(dates, red, "reflectance")
        assert not check.scale_step(dates, np.rint(1e4 * (nir - red) / (nir + red)), "ndvi")


def test_two_sites_as_one_are_refused_but_not_overlapping_scenes():
    twice = np.r_[DATES, DATES]
    with pytest.raises(GreenupError, match="disagree"):
        check.require_one_series(twice, np.r_[NDVI, NDVI / 2], "x", "")
    some = len(DATES) + 30
    assert "30 date(s)" in check.require_one_series(
        twice[:some], np.r_[NDVI, NDVI / 2][:some], "x", ""
    )
    assert not check.require_one_series(twice, np.r_[NDVI, NDVI + 0.01], "x", "")
