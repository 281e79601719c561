import subprocess
import sys

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import greenup
from greenup import GreenupError
from greenup.canopy.physics.lookup import Recipe, simulate_cases
from support.canopies import DRY_SOIL, in_bands, random_fields

SMALL, FIELD = {"cases": 5000}, (0.06, 0.05, 0.35)


def errors(bands, truth, zenith, **options):
    noisy = bands * np.random.default_rng(0).normal(1, 0.03, bands.shape)
    found = greenup.fpar(*map(xr.DataArray, noisy), zenith, cases=100_000, **options)
    assert not found["flag"].any()
    return np.abs(found[["direct", "diffuse"]].to_array().values - truth[:2]).mean(axis=1)


@pytest.mark.parametrize("cover", ["crop", "forest"])
def test_other_canopies_of_table_2_with_noise_come_back_within_five_hundredths(cover):
    bands, truth = simulate_cases(Recipe(cover, "tm", 35, 5000), seed=1)
    assert errors(bands, truth.T, 35, cover=cover).max() <= 0.05


@pytest.mark.parametrize(("sensor", "zenith"), [("tm", 37), ("oli", 58)])
def test_so_do_prosails_own_between_two_sun_angles(sensor, zenith):
    fields = random_fields(np.random.default_rng(2), 200, zenith, sensor)
    assert errors(*fields, zenith, sensor=sensor).max() <= 0.05


def test_bare_soil_absorbs_next_to_nothing_in_a_table_of_the_default_size():
    found = greenup.fpar(*in_bands(0.7 * DRY_SOIL), 35)
    assert found["direct"] < 0.05 and found["lai"] < 0.1


def test_what_no_canopy_looks_like_gets_a_flag_and_no_number():
    pixels = {
        "field": (*FIELD, 30, 0),
        "water": (0.05, 0.03, 0.01, 30, 1),
        "snow": (0.9, 0.9, 0.8, 30, 1),
        "negative": (0.04, -0.002, 0.3, 30, 1),
        "fill": (-9999, -9999, -9999, 30, 1),
        "dusk": (*FIELD, 78, 6),
        "gap": (0.06, np.nan, 0.35, 30, 255),
        "no sun": (*FIELD, np.nan, 255),
    }
    *inputs, flags = map(xr.DataArray, np.transpose(list(pixels.values())))
    found = greenup.fpar(*inputs, par=1000, **SMALL)
    np.testing.assert_array_equal(found["flag"], flags)
    assert (found.drop_vars(["flag", "cost", "lai"]).to_array().notnull() == (flags == 0)).all()
    assert found["lai"][1:].isnull().all()
    assert found["cost"][0] < 0.15 < found["cost"][1]


def test_total_and_apar_are_equations_1_to_4():
    found = greenup.fpar(*FIELD, 30, diffuse_fraction=0.25, par=1600, **SMALL)
    absorbed = float(1200 * found["direct"] + 400 * found["diffuse"])
    assert [found["apar"], 1600 * found["total"]] == pytest.approx([absorbed] * 2)
    clear = greenup.fpar(*FIELD, 30, **SMALL)
    assert "apar" not in clear and clear["direct"] < clear["total"] < found["total"]


def test_each_pixel_takes_its_own_table_and_dask_changes_nothing():
    red = xr.DataArray([[0.04, 0.08]] * 2, {"y": [1, 0], "x": [0, 1]}, attrs={"note": "red"})
    red = red.rio.write_crs(32633)
    zenith = xr.DataArray([32.4, 32.6], {"time": [0, 1]})
    cover = xr.DataArray(["crop", "forest"], {"y": [1, 0]})
    found = greenup.fpar(red + 0.01, red, 0.3, zenith, cover, **SMALL)
    for k, angle in enumerate((30, 35)):
        alone = greenup.fpar(0.09, 0.08, 0.3, angle, str(cover[k].item()), **SMALL)
        assert found["direct"].isel(time=k, y=k, x=1) == alone["direct"]
    assert len(np.unique(found["direct"])) == 8
    assert found.rio.crs == 32633 and "note" not in found["lai"].attrs
    lazy = greenup.fpar(red + 0.01, red.chunk(1), 0.3, zenith, cover, **SMALL)
    assert lazy["direct"].chunks
    xr.testing.assert_identical(lazy.compute(), found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nir": 3500}, "nir is mostly above 2"),
        ({"zenith": -30}, "zenith lies outside"),
        ({"cover": "grass"}, "cover has 'grass'; use crop or forest"),
        ({"sensor": "msi"}, "use one of tm, etm, oli"),
        ({"diffuse_fraction": 20}, "give a fraction"),
        ({"cases": 50}, "from 5,000"),
        (
            {"red": xr.DataArray([0.1], {"x": [0]}), "nir": xr.DataArray([0.3], {"x": [1]})},
            "differ",
        ),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(GreenupError, match=message):
        greenup.fpar(**{"green": 0.06, "red": 0.05, "nir": 0.35, "zenith": 30} | SMALL | change)


def test_without_the_extra_the_error_says_what_to_install(tmp_path):
    study = tmp_path / "study.yaml"
    study.write_text("output: out\nsource: {product: landsat, path: .}\nfpar:\n")
    script = f"""
import sys
sys.modules["prosail"] = None  # how Python marks a package as absent
import greenup
for call in lambda: greenup.fpar(0.06, 0.05, 0.35, 30), lambda: greenup.run({str(study)!r}):
    try:
        call()
    except greenup.GreenupError as error:
        print(error)
"""
    said = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert said.stdout.count("install greenup's `canopy` extra") == 2


def test_lai_is_missing_where_the_reflectance_leaves_it_open():
    bands, (*_, lai) = random_fields(np.random.default_rng(3), 150, 30)
    found = greenup.fpar(*bands, 30, cases=50_000)
    given = found["lai"].notnull().values
    assert given[lai < 0.8].all() and given[lai > 3].mean() < 0.1
    assert np.abs(found["lai"] - lai).mean() < 0.4
    assert found["direct"].notnull().all() and found["lai_sd"].notnull().all()
