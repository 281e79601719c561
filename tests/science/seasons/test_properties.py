import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import greenup
from greenup.science.seasons.status import Status
from support.series import dates, observed, planted

seeds = st.integers(0, 10_000)
methods = st.sampled_from(["logistic", "whittaker"])
thresholds = st.sampled_from(["mean_amplitude", "season_amplitude"])
few = settings(max_examples=25)


def motley(seed, time):
    """Pixels of every kind side by side, so that lanes take different paths."""
    random = np.random.default_rng(seed)
    kinds = []
    for k in range(12):
        sos = random.uniform(-100, 250)
        first = planted(
            sos,
            sos + random.uniform(70, 200),
            2,
            time,
            random.uniform(0, 0.2),
            random.uniform(0, 0.7),
            35,
            seed + k,
        )[0]
        kinds.append(
            first + planted(sos + 180, sos + 260, 2, time, limb=30)[0] if k % 3 == 0 else first
        )
    walk = observed(time, random.normal(0, 0.1, (len(time), 10)).cumsum(axis=0) + 1)
    return xr.concat([*kinds, walk, walk * np.nan, walk * 0], "pixel")


def as_days(found, name):
    """A date variable on one continuous scale."""
    new_year = (found["year"].values - 1970).astype("M8[Y]").astype("M8[D]").astype(float)
    return found[name].values + new_year[:, None, None]


@few
@given(seeds, st.integers(-400, 400), methods)
def test_a_shift_in_time_shifts_the_dates(seed, days, method):
    index = planted(pixels=4, seed=seed)[0]
    moved = index.assign_coords(time=index["time"] + np.timedelta64(days, "D"))
    before, after = (greenup.phenology(series, method=method) for series in (index, moved))
    for name in "sos", "eos":
        expected, found = (
            np.sort(d[np.isfinite(d)]) for d in (as_days(before, name) + days, as_days(after, name))
        )
        np.testing.assert_allclose(found, expected, atol=0.01, rtol=0)


@few
@example(720, 0.01, "whittaker", "season_amplitude")  # a minimum beyond the record's end
@given(seeds, st.floats(1e-4, 1e5), methods, thresholds)
def test_scaling_the_index_leaves_the_dates(seed, factor, method, threshold):
    index = planted(pixels=8, seed=seed)[0]
    plain, scaled = (
        greenup.phenology(x, method=method, threshold=threshold) for x in (index, factor * index)
    )
    for name in "sos", "eos", "sos_se":
        np.testing.assert_allclose(scaled[name], plain[name], atol=0.05)
    np.testing.assert_allclose(scaled["integral"], factor * plain["integral"], rtol=1e-3)


def assert_sound(found):
    assert not (found["sos"] >= found["peak"]).any() and not (found["peak"] >= found["eos"]).any()
    dated = found["sos"].notnull() & found["eos"].notnull()
    assert (dated == (found["status"] == Status.OK)).all()
    assert (dated == found["integral"].notnull()).all()
    assert found["status"].isin(list(Status)).all()
    for end in "sos", "eos":
        assert (
            found[end].notnull() == ((found[f"{end}_se"] > 0) & np.isfinite(found[f"{end}_se"]))
        ).all()


@few
@given(seeds, methods, thresholds, st.sampled_from([3, 8, 16]))
def test_dates_are_ordered_and_every_missing_one_has_a_reason(seed, method, threshold, step):
    found = greenup.phenology(
        motley(seed, dates("2001-03", "2007-09", step)), method=method, threshold=threshold
    )
    assert found["sos"].count() > 50
    assert_sound(found)


@few
@given(seeds, methods)
def test_a_pixel_does_not_depend_on_its_neighbours(seed, method):
    index, random = motley(seed, dates("2001", "2007")), np.random.default_rng(seed)
    acquired = index["time"] + index.copy(data=random.integers(0, 12, index.shape).astype("m8[D]"))
    together = greenup.phenology(index, acquired=acquired, method=method)
    for chosen in random.permutation(index.sizes["pixel"]), [seed % 24]:
        apart = greenup.phenology(index[:, chosen], acquired=acquired[:, chosen], method=method)
        xr.testing.assert_identical(apart, together.isel(pixel=chosen))


@settings(max_examples=150)
@given(st.data(), methods)
def test_any_numbers_at_any_times_give_a_sound_result(data, method):
    days = data.draw(st.lists(st.integers(0, 3000), min_size=1, max_size=120))
    values, weights = (data.draw(arrays(np.float64, (len(days), 2))) for _ in range(2))
    index = xr.DataArray(
        values,
        {"time": np.datetime64("2001-01-01", "ns") + np.array(days, "m8[D]")},
        ("time", "pixel"),
    )
    assert_sound(
        greenup.phenology(
            index, data.draw(st.sampled_from([None, index.copy(data=weights)])), method=method
        )
    )


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf, 1e300, -9999.0])
def test_poisoned_values_are_gaps(poison):
    index = planted(pixels=4, lost=0)[0]
    bad = index["time"].isin(index["time"][[30, 200]])
    xr.testing.assert_allclose(
        greenup.phenology(index.where(~bad, poison)), greenup.phenology(index.where(~bad))
    )


@pytest.mark.parametrize(
    ("values", "status"),
    [
        ([0.1, 0.9, 0.1], Status.NO_DATA),
        ([np.nan] * 90, Status.NO_DATA),
        ([0.5] * 90, Status.NO_CYCLE),
    ],
)
def test_degenerate_series(values, status):
    assert (
        greenup.phenology(xr.DataArray(values, {"time": dates()[: len(values)]}))["status"]
        == status
    ).all()
