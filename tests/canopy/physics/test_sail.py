import numpy as np
import prosail
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

from greenup.canopy.physics.sail import Canopy, _geometry, simulate
from support.canopies import DRY_SOIL, four_sail

# The leaf and the soil of Li and Fang's Figure 3.
LEAF = np.array(prosail.run_prospect(2, 60, 15, 0.03, 0.005, 0.002)[1:])
SOIL = 0.5 * DRY_SOIL
GREEN, BROWN = np.array([[0.45], [0.4]]), np.array([[0.3], [0.05]])


def light_of(canopy, zenith, green=LEAF, brown=LEAF, soil=SOIL):
    light = simulate(Canopy(*canopy), green[None], brown[None], np.atleast_1d(soil)[None], zenith)
    return type(light)(*(values[0] for values in light))


@pytest.mark.parametrize("zenith", [0, 5, 30, 60, 75])
def test_one_closed_layer_is_prosails_4sail(zenith):
    for lai, hot_spot in (0.01, 0.1), (0.5, 0.5), (3, 0.05), (15, 0.3):
        ours = light_of((lai, hot_spot, 0, 0.3, 1, 0.7), zenith, brown=LEAF / 2)
        theirs = four_sail(LEAF, SOIL, lai, hot_spot, zenith)
        np.testing.assert_allclose(
            [ours.reflectance, ours.direct_in_canopy, ours.diffuse_in_canopy], theirs, atol=1e-6
        )


def test_two_layers_of_one_leaf_are_one_layer():
    ours, theirs = light_of((3, 0.2, 0.4, 1, 1, 1), 40), four_sail(LEAF, SOIL, 3, 0.2, 40)
    np.testing.assert_allclose(ours.direct_in_canopy, theirs.direct, atol=1e-6)
    # The hot spot is integrated in twice as many steps.
    np.testing.assert_allclose(ours.reflectance, theirs.reflectance, atol=5e-4)


def test_evenly_mixed_leaves_are_their_mean():
    ours = light_of((3, 0.2, 0.25, 0, 1, 1), 40, GREEN, BROWN, 0.2)
    theirs = four_sail(0.75 * GREEN + 0.25 * BROWN, np.array([0.2]), 3, 0.2, 40)
    assert ours.diffuse_in_canopy == pytest.approx(theirs.diffuse, abs=1e-6)
    assert ours.reflectance == pytest.approx(theirs.reflectance, abs=5e-4)


def streams(layers, zenith, incoming):
    """Solve SAIL's differential equations by matrix exponentials, with no closed form or adding.

    `layers` have an area, a reflectance and a transmittance. The beam and the diffuse light come
    from above and the last of `incoming` from below. Gives what the leaves absorb, summed where it
    happens; the flux out of the top, out of the bottom, and towards the sensor.
    """
    g, steps = _geometry(zenith), []
    for lai, rho, tau in layers:

        def scattered(k, rho=rho, tau=tau):
            back = ((k + g.flatness) * rho + (k - g.flatness) * tau) / 2
            return back, k * (rho + tau) - back

        (sb, sf), (db, df), (vb, vf), lost = *map(scattered, (g.ks, 1, g.ko)), 1 - rho - tau
        rates = [  # of the beam, down, up, the absorbed so far, and the flux towards the sensor
            [-g.ks, 0, 0, 0, 0],
            [sf, df - 1, db, 0, 0],
            [-sb, -db, 1 - df, 0, 0],
            [lost * g.ks, lost, lost, 0, 0],
            [-(g.lit_side * rho + g.dark_side * tau), -vb, -vf, 0, g.ko],
        ]
        steps.append(expm(np.array(rates) * lai))
    through = steps[1] @ steps[0]
    top = np.array([*incoming[:2], 0, 0, 0], float)
    top[2] = (incoming[2] - through[2] @ top) / through[2, 2]
    bottom = through @ top
    return np.array([bottom[3], top[2], bottom[0] + bottom[1], -bottom[4] / through[4, 4]])


def layers_of(lai, share, dissociation, green, brown):
    swapped = (1 - dissociation) * share * (1 - share)
    areas = ((1 - share - swapped, swapped), (swapped, share - swapped))
    return [(lai * (g + b), *((g * green + b * brown) / (g + b or 1)).ravel()) for g, b in areas]


def test_two_different_layers_solve_the_four_stream_equations():
    ours = light_of((4, 0, 0.3, 0.6, 1, 1), 40, GREEN, BROWN, 0.0)
    _, reflected, _, seen = streams(layers_of(4, 0.3, 0.6, GREEN, BROWN), 40, (1, 0, 0))
    assert [*ours.direct_reflected, *ours.reflectance] == pytest.approx([reflected, seen], abs=1e-7)


unit = st.floats(0, 1)
leaves = st.tuples(unit, unit).map(lambda x: x[0] * np.array([[x[1]], [1 - x[1]]]))
canopies = st.tuples(st.floats(0, 15), unit, unit, unit, unit, st.floats(0.1, 2))


@settings(max_examples=300)
@given(canopies, leaves, leaves, unit, st.floats(0, 85))
def test_energy_is_conserved(canopy, green, brown, soil, zenith):
    """The model takes absorption as a remainder, so here it is integrated instead."""
    light = light_of(canopy, zenith, green, brown, soil)
    lai, _, share, dissociation, cover, _ = canopy
    layers = layers_of(lai, share, dissociation, green, brown)
    sky = quad(lambda c: 2 * c * (1 - (1 - cover) ** (1 / c)), 0, 1, epsabs=1e-10)[0]
    shaded = 1 - (1 - cover) ** (1 / np.cos(np.radians(zenith)))
    from_below = streams(layers, zenith, (0, 0, 1))
    for caught, incoming, (in_canopy, in_soil, reflected) in (
        (shaded, (1, 0, 0), light[1:4]),
        (sky, (0, 1, 0), light[4:]),
    ):
        own = streams(layers, zenith, incoming)
        on_soil = (1 - caught + caught * own[2]) / (1 - soil * sky * from_below[2])
        absorbed = caught * own[0] + soil * on_soil * sky * from_below[0]
        assert absorbed + in_soil + reflected == pytest.approx(1, abs=1e-6)
        assert in_canopy == pytest.approx(absorbed, abs=1e-6)
    assert np.min(light) > -1e-7 and np.max(light[1:]) < 1 + 1e-7


def test_crowns_seen_from_the_sun_are_patches_of_closed_canopy():
    black_soil, crowns = 0 * SOIL, (3, 0.2, 0, 0, 0.6, 1)
    closed = four_sail(LEAF, black_soil, 3, 0.2, 0).reflectance
    np.testing.assert_allclose(
        light_of(crowns, 0, soil=black_soil).reflectance, 0.6 * closed, atol=1e-6
    )
    np.testing.assert_allclose(light_of((0, *crowns[1:]), 50).reflectance, SOIL, atol=1e-7)


def test_soil_between_black_crowns_is_lit_unless_their_shadows_fall_on_it():
    def seen(zenith, shape):
        return light_of((99, 0, 0, 0, 0.6, shape), zenith, 0 * GREEN, BROWN, 1.0).reflectance

    assert seen(0, 1) == pytest.approx(0.4)
    assert seen(60, 0.01) == pytest.approx(0.4 * 0.4**2)  # tall crowns: two separate chances
    assert 0.4**3 < seen(60, 1) < seen(60, 1e6) == pytest.approx(0.4**2, abs=1e-5)


@pytest.mark.parametrize("cover", [1, 0.6])
def test_diffuse_light_is_absorbed_like_beams_from_the_whole_sky(cover):
    def in_red(zenith):
        return light_of((6, 0.2, 0, 0, cover, 1), zenith, LEAF[:, 270:271], GREEN, 0.1)

    cosines = np.sqrt((np.arange(20) + 0.5) / 20)
    beams = [in_red(zenith).direct_in_canopy for zenith in np.degrees(np.arccos(cosines))]
    assert in_red(30).diffuse_in_canopy == pytest.approx(np.mean(beams), abs=0.015)


def test_li_and_fangs_figure_3():
    lais, zeniths = np.array([0.05, 0.5, 1, 2, 3, 5, 8]), np.array([0, 15, 30, 45, 55, 70, 80])
    par = LEAF[:, :300], LEAF[:, :300], SOIL[:300]
    lights = [[light_of((lai, 0.05, 0, 0, 1, 0.2), z, *par) for z in zeniths] for lai in lais]
    direct, diffuse = np.mean(lights, axis=-1).transpose(2, 0, 1)[[1, 4]]  # (lai, zenith)
    assert np.ptp(diffuse, axis=1).max() == 0
    assert (np.diff(direct[:-1], axis=0) > -1e-3).all() and (
        np.diff(diffuse[:-1], axis=0) > 0
    ).all()
    assert [diffuse[0, 0], diffuse[3, 0]] == pytest.approx([0.04, 0.84], abs=0.02)
    assert direct[lais > 4].min() > 0.9 and diffuse[lais > 4].min() > 0.9
    thin, gap = lais < 4, diffuse - direct
    assert (np.diff(direct[lais <= 2]) > 0).all()
    assert gap[thin][:, zeniths < 60].min() > 0 and 0.2 < gap.max() < 0.3
    assert gap[lais <= 2][:, zeniths > 60].max() < 0
