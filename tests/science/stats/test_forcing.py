import numpy as np
import pytest

from greenup.science.stats.forcing import accumulate, day_reaching, forcing_at, means

DATES = np.arange("2001", "2002", dtype="M8[D]")


def test_degree_days_by_hand():
    temperature = np.full((365, 2), 7.0)
    temperature[20, 0], temperature[30, 1] = -10, np.nan
    sums = accumulate(DATES, temperature, np.zeros(2), base=5, exponent=0, start_day=11)
    cell = np.array([0, 0, 1, 1])
    np.testing.assert_allclose(
        forcing_at(sums, cell, np.array([16.5, 41, 21, 41])), [11, 58, 20, np.nan]
    )
    np.testing.assert_allclose(
        day_reaching(sums, cell, np.array([11, 1e4, 20, 58])), [16.5, np.nan, 21, np.nan]
    )


def test_longer_days_count_for_more():
    sums = accumulate(
        DATES, np.full((365, 1), 6.0), np.array([80.0]), base=5, exponent=1.5, start_day=1
    )
    assert sums[30] == 0  # polar night
    assert sums[172] - sums[171] == pytest.approx(2.4**1.5)  # midnight sun


def test_leaving_one_year_out():
    mean, of_others = means(np.array([[1.0, 1], [2, np.nan], [6, 3]]), least=3)
    np.testing.assert_array_equal(mean, [3, np.nan])
    np.testing.assert_array_equal(of_others[:, 0], [4, 3.5, 1.5])
