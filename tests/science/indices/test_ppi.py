import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import greenup
from greenup.science.indices import formulas
from greenup.science.indices.prepare import from_reflectance
from greenup.science.indices.quality import Quality
from greenup.science.indices.record import maximum_dvi
from greenup.science.indices.sun import day_length, noon_zenith
from support.series import dates, hump


@pytest.mark.parametrize(
    ("red", "nir", "dvi_max", "zenith", "expected"),
    [
        (0.03, 0.28, 0.35, 30, 0.80694),
        (0.03, 0.28, 0.35, 70, 0.35900),
        (0.02, 0.42, 0.45, 40, 1.89665),
        (0.60, 0.58, 0.25, 65, -0.18855),
    ],
)
def test_check_values(red, nir, dvi_max, zenith, expected):
    found = greenup.ppi(xr.DataArray(red), xr.DataArray(nir), xr.DataArray(zenith), dvi_max)
    assert float(found) == pytest.approx(expected, abs=5e-6)


def test_gain_stays_positive_down_to_the_horizon_and_is_missing_below():
    zenith = xr.DataArray(np.arange(70, 93, 0.5))
    found = greenup.ppi(xr.DataArray(0.03), xr.DataArray(0.28), zenith, 0.35)
    assert (found[zenith <= 90] > 0).all()
    assert found[zenith > 90].isnull().all()


def test_clipped_at_and_beyond_the_maximum():
    found = greenup.ppi(xr.DataArray(0.0), xr.DataArray([0.35, 0.5, -0.9]), 0, 0.35)
    np.testing.assert_array_equal(found, [5, 5, -1])


def seasonal_dvi(years=5):
    time, span = dates("2001", str(2001 + years)), np.arange(2001, 2001 + years)
    return time, 0.1 + 0.25 * hump(time, span, np.full((years, 1), 120), np.full((years, 1), 280))


@pytest.mark.parametrize("years", [1, 5, 20])
def test_spikes_do_not_set_the_maximum(years):
    _, dvi = seasonal_dvi(years)
    assert maximum_dvi(dvi) == pytest.approx(0.355)
    dvi[[3, 25]] = [[0.8], [0.39]]
    assert maximum_dvi(dvi) == pytest.approx(0.355)
    assert maximum_dvi(0 * dvi) == pytest.approx(0.18)


def test_dask_input_stays_lazy_and_agrees():
    time, dvi = seasonal_dvi()
    nir = xr.DataArray(0.03 + dvi * [1, 0.8, 0.6], {"time": time}, ("time", "x"))
    red = xr.full_like(nir, 0.03)
    lazy = greenup.ppi(red.chunk(time=50), nir.chunk(time=50, x=1), 40)
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), greenup.ppi(red, nir, 40))


@pytest.mark.parametrize(
    ("nir", "zenith", "dvi_max", "message"),
    [
        (2800, 30, 0.35, "scale"),
        (0.28, 3000, 0.35, "degrees"),
        (0.28, 30, 3500, "dvi_max"),
        (0.28, 30, None, "time"),
    ],
)
def test_wrong_units_are_refused(nir, zenith, dvi_max, message):
    with pytest.raises(greenup.GreenupError, match=message):
        greenup.ppi(xr.DataArray(0.03), xr.DataArray(nir), zenith, dvi_max)


def test_other_indices():
    red, nir = np.array(0.05), np.array(0.35)
    assert formulas.ndvi(red, nir) == pytest.approx(0.75)
    assert formulas.nirv(red, nir) == pytest.approx(0.2625)
    assert formulas.evi2(red, nir) == pytest.approx(0.75 / 1.47)


def test_snow_is_the_dormant_level_and_low_sun_has_no_weight():
    _, dvi = seasonal_dvi()
    red, quality, zenith = (
        np.full_like(dvi, 0.05),
        np.zeros(dvi.shape, np.uint8),
        np.full_like(dvi, 45),
    )
    red[:4], dvi[:4], quality[:4], zenith[[0, 5]] = 0.6, -0.02, Quality.SNOW, 85
    quality[6], quality[7] = Quality.CLOUD, Quality.FAIR
    prepared = from_reflectance("ppi", red, red + dvi, quality, zenith)
    np.testing.assert_allclose(prepared.values[:4], prepared.values[8].item())
    np.testing.assert_allclose(prepared.weights[:9, 0], [0.3] * 4 + [1, 0, 0, 0.5, 1])


def test_the_pipelines_kernel_matches_the_formula_and_numpys_quantile():
    random = np.random.default_rng(0)
    red, nir, zenith = (random.uniform(*ends, (200, 21)) for ends in ((0, 0.2), (0, 0.4), (0, 80)))
    quality = np.where(random.random(red.shape) < 0.1, Quality.SNOW, Quality.GOOD).astype(np.uint8)
    prepared = from_reflectance("ppi", red, nir, quality, zenith, np.full(21, 0.42))
    expected = np.where(quality == 0, formulas.ppi(nir - red, zenith, 0.42), np.nan)
    dormant = [np.sort(column)[int(0.05 * np.isfinite(column).sum())] for column in expected.T]
    np.testing.assert_allclose(
        prepared.values, np.where(quality == 0, expected, dormant), atol=1e-5
    )


def test_only_lasting_brightness_is_sand():
    red = np.full((100, 2), 0.4)
    red[10:, 1] = 0.05
    prepared = from_reflectance("ppi", red, red + 0.07, np.zeros(red.shape, np.uint8), 0 * red + 40)
    assert (prepared.values[:, 0] == 0).all()
    assert (prepared.values[:, 1] < 0).all()


@pytest.mark.parametrize(("latitude", "longitude"), [(56, 14), (-33, 150), (2, -70)])
def test_the_sun_matches_pvlib(latitude, longitude):
    days = pd.date_range("2010-01-05", periods=12, freq="30D", tz="UTC")
    events = pvlib.solarposition.sun_rise_set_transit_spa(days, latitude, longitude)
    noon = pvlib.solarposition.get_solarposition(
        pd.DatetimeIndex(events["transit"]), latitude, longitude
    )
    time, place = days.tz_localize(None).to_numpy(), np.array([latitude])
    np.testing.assert_allclose(noon_zenith(time, place)[:, 0], noon["zenith"], atol=0.25)
    hours = (events["sunset"] - events["sunrise"]).dt.total_seconds() / 3600
    np.testing.assert_allclose(day_length(time, place)[:, 0], hours, atol=0.05)
    later = noon_zenith(time - np.timedelta64(9, "D"), place, np.full((12, 1), 9))
    np.testing.assert_array_equal(later, noon_zenith(time, place))
