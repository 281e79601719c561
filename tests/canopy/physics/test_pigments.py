import numpy as np
import pytest

from greenup.canopy.physics import shoots
from greenup.canopy.physics.pigments import BANDS, RED_EDGE, Flag, derive

ALBEDO = np.linspace(0.55, 0.9, len(RED_EDGE))


def pixel(zenith=60, shares=(0.3, 0.2), escape=0.2, **changes):
    red_edge = dict(zip(RED_EDGE, escape * ALBEDO / (1 - 0.5 * ALBEDO), strict=True))
    bands = {"r518": 0.03, "r529": 0.048, "r569": 0.05, "r671": 0.02, "r803": 0.38}
    bands = {name: np.array([value]) for name, value in (bands | red_edge | changes).items()}
    found = derive(bands, np.array([zenith]), ALBEDO, np.array(shares)[:, None])
    return {name: values.item() for name, values in found.items()}


def test_the_papers_equations_worked_by_hand():
    # The shadow is 1 - 4 × 0.5 × 0.2, so the beam counts 0.4 × 0.5 / (2 × 0.5) = 0.2.
    ratio = 0.96 * (0.2 / 4 + 0.2 * 0.8) / (0.3 / 4 + 0.2 * 0.7)
    assert pixel(r752=0.25, r712=0.1)["red_edge"] == pytest.approx(2.5)
    expected = {"ndvi": 0.9, "csr": 0.6, "pri": -1 / 49, "shadow": 0.6, "flag": 0}
    expected["leaf_pri"] = (ratio - 1) / (ratio + 1)
    assert {name: pixel()[name] for name in expected} == pytest.approx(expected)


def test_bad_bands_are_left_out_of_the_line():
    assert pixel(r763=np.nan, r722=0.0)["shadow"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("change", "flag"),
    [
        ({"r671": 0.2}, Flag.OPEN_CANOPY),
        ({"escape": 0.3, "zenith": 10}, Flag.NO_SHADOW_FIT),
        (dict.fromkeys(("r722", "r732", "r742", "r763"), np.nan), Flag.NO_SHADOW_FIT),
        ({"zenith": np.nan}, Flag.NO_SUN_ANGLE),
        ({"r569": 0.6}, Flag.TOO_BRIGHT),
        ({"r529": -0.001}, Flag.TOO_DARK),
        ({"r518": np.nan}, Flag.MISSING),
    ],
)
def test_no_shadow_fraction_where_the_theory_does_not_hold(change, flag):
    found = pixel(**change)
    assert found["flag"] == flag and np.isnan([found["shadow"], found["leaf_pri"]]).all()
    assert np.isfinite(found["pri"]) == (flag < Flag.TOO_BRIGHT)


def test_the_bands_are_those_of_the_usgss_table(data):
    rows = (data / "hyperion/Hyperion_Spectral_Coverage.tab").read_text().splitlines()[2:]
    for band in BANDS.values():
        centre, width = map(float, rows[band.number - 1].split("\t")[1:3])
        assert (band.centre, band.width) == pytest.approx((centre, width), abs=0.006)


def chamber(response, diffuse=0.25):
    hours = np.arange(-48, 72, 0.5)
    light = np.maximum(1600 * np.cos((hours - 12) * np.pi / 12), 0)
    temperature = 12 + 6 * np.cos((hours - 14) * np.pi / 12)
    net = response(light) - (0.1 + 0.03 * temperature)
    return shoots.Chamber(hours, net, light, diffuse * light, temperature)


def test_a_shoot_with_one_efficiency_gives_it_three_times():
    found = shoots.efficiency(chamber(lambda light: 0.004 * light), (11, 12.75), 0.5, 40)
    assert found[1:] == pytest.approx([0.004] * 3, rel=0.01)
    assert found.lue_measured == pytest.approx(0.004)


def test_a_saturating_shoot_worked_by_hand():
    def gross(light):
        return 6 * light / (300 + light)

    own = chamber(gross)
    found = shoots.efficiency(own, (11.9, 12.1), 0.7, 60)
    dawn = 1600 * np.sin(np.pi / 24)  # at 6:30, the morning's one record in dim light
    shaded, sunlit = 200, 200 + 1200 / 0.5
    weighted = (0.7 * gross(shaded) + 0.3 * gross(sunlit)) / (0.7 * shaded + 0.3 * sunlit)
    expected = gross(1600), gross(1600) / 1600, gross(dawn) / dawn, weighted
    assert found == pytest.approx(expected, rel=1e-4)
    assert np.isnan(shoots.efficiency(own, (11, 13), np.nan, 60).lue_weighted)
    by_day = shoots.Chamber(*(values[own.light > 50] for values in own))
    assert np.isnan(shoots.efficiency(by_day, (11, 13), 0.7, 60)).all()  # no respiration
