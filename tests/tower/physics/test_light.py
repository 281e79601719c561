import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib.solarposition import sun_rise_set_transit_spa

from greenup.science.indices.sun import solar_time
from greenup.tower.physics import par
from greenup.tower.physics.calibration import fit_gain, normalised_difference
from greenup.tower.physics.dark import fit_dark


def forward(incoming, canopy, transmittance, ground):
    """Eklundh's A13-A15."""
    below = incoming * transmittance / (1 - canopy * ground)
    above = incoming * (canopy + transmittance**2 * ground / (1 - canopy * ground))
    return np.array([[incoming], [above], [below], [below * ground]])


@given(st.floats(11, 2500), st.floats(0, 0.6), st.floats(0, 1), st.floats(0, 0.95))
def test_the_par_formulae_invert_the_forward_model(incoming, canopy, openness, ground):
    transmittance = openness * (1 - canopy)
    fluxes = forward(incoming, canopy, transmittance, ground)
    lighting = 1 + fluxes[3] / incoming  # the canopy is lit from below too
    for found in par.fractions(*fluxes), par.fractions(*fluxes[:3], ground_reflectance=ground):
        expected = {
            "canopy_reflectance": canopy,
            "transmittance": transmittance,
            "fapar_canopy": (1 - canopy - transmittance) * lighting,
            "fipar": (1 - transmittance) * lighting,
            "fapar_ecosystem": found["fapar_canopy"] + found["fapar_ground"],
        }
        for name, value in expected.items():
            assert found[name] == pytest.approx(value, abs=1e-9)


def test_fewer_fluxes_give_only_what_they_can():
    incoming, above, below, ground = forward(1000, 0.04, 0.3, 0.059)
    assert par.fractions(incoming, above, below)["canopy_reflectance"] == pytest.approx(0.04)
    assert par.fractions(incoming, above, below, ground)["ground_reflectance"] == pytest.approx(
        0.059
    )
    assert set(par.fractions(incoming, above)) == {"fapar_ecosystem", "ecosystem_reflectance"}
    assert set(par.fractions(incoming, below=below)) == {"fapar_ground", "fipar_measured"}


def test_li_and_fangs_rules_for_the_diffuse_sample():
    day = [  # PAR, diffuse share, FPAR, whether the next record follows at once
        (8, 1.0, 0.9, True),  # too dim
        (50, 0.99, 1.2, True),  # an impossible FPAR
        (60, 0.98, 0.8, False),  # before a gap
        (300, 0.97, 0.8, True),  # a passing cloud
        (900, 0.3, 0.6, True),
        (200, 0.85, 0.7, True),
        (90, 0.9, 0.75, True),
        (40, 0.95, 0.8, True),  # the last
    ]
    assert par.diffuse_sample(*map(np.array, zip(*day, strict=True))) == 6
    assert par.diffuse_sample(*map(np.array, zip(*day[:6], strict=True))) is None


def test_direct_fpar_is_unmixed_except_under_an_overcast():
    share = np.array([0.25, 0.9])
    found = par.split_absorption(1000, share, (1 - share) * 0.6 + share * 0.8, 0.8)
    np.testing.assert_allclose(found.fpar_direct, [0.6, np.nan])
    assert (found.apar_direct[0], found.apar_diffuse[0]) == pytest.approx((450, 200))
    assert found.apar_total[0] == pytest.approx(650)


@pytest.mark.parametrize("nir", [0.055, 0.1, 0.4])
def test_equation_15_matches_random_calibration_errors(nir):
    errors = np.random.default_rng(0).normal(1, [[0.02], [0.03]], (2, 100_000))
    first, second = errors * [[nir], [0.05]]
    _, uncertainty = normalised_difference(nir, 0.05, 0.02, 0.03)
    assert uncertainty == pytest.approx(np.std((first - second) / (first + second)), rel=0.01)


def test_an_index_over_0_3_is_good_to_5_per_cent_as_the_thesis_says():
    index, uncertainty = normalised_difference(0.13, 0.07, 0.02, 0.02)
    assert uncertainty / index == pytest.approx(0.0429, abs=1e-4)


def test_a_gains_uncertainty_matches_its_scatter():
    random = np.random.default_rng(0)
    light = random.uniform(50, 200, (1000, 12))
    gains = np.array([fit_gain(e, e / 4 * random.normal(1, 0.03, 12), 0.98, 0) for e in light])
    assert gains[:, 0].mean() == pytest.approx(4 * 0.98, rel=0.002)
    assert gains[:, 1].mean() == pytest.approx(gains[:, 0].std() / 3.92, rel=0.1)


@pytest.mark.parametrize("decimals", [6, 1])
def test_the_dark_line_ignores_a_lamp_and_survives_a_coarse_logger(decimals):
    random = np.random.default_rng(0)
    warmth = random.uniform(-20, 15, 2000)
    signal = (0.3 + 0.004 * warmth + random.normal(0, 0.02, 2000)).round(decimals)
    signal[np.argsort(warmth)[:30]] += 5
    dark = fit_dark(signal, warmth)
    assert (dark.offset, dark.slope) == pytest.approx((0.3, 0.004), rel=0.05)
    assert 30 <= dark.outliers < 35


def test_nights_of_one_temperature_give_no_slope():
    dark = fit_dark(np.linspace(0.2, 0.4, 50), np.linspace(10, 11, 50))
    assert dark.at(np.array([30, np.nan])) == pytest.approx(0.3)


@pytest.mark.parametrize("longitude", [-155.5, 0, 19.05, 148.15])
def test_solar_noon_agrees_with_pvlib(longitude):
    days = pd.date_range("2021", periods=12, freq="30D", tz="UTC")
    noon = sun_rise_set_transit_spa(days, 40, longitude)["transit"].dt.tz_localize(None)
    solar = solar_time(noon.to_numpy("M8[s]"), longitude)
    np.testing.assert_allclose((solar - solar.astype("M8[D]")).astype(float), 43200, atol=5)
