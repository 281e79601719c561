import shutil

import numpy as np
import pytest
import rasterio
import xarray as xr

from greenup.science.seasons.status import Status
from support.files import GRID, write_raster
from support.series import dates
from support.studies import demo_sections


@pytest.fixture
def seasons(studies, small_demo):
    def run(source=(), **sections):
        return studies.run(
            "phenology", source=demo_sections(small_demo)["source"] | dict(source), **sections
        )["phenology"]

    return run


def test_a_study_chooses_what_to_store(seasons):
    assert set(seasons()) == {
        "sos",
        "eos",
        "los",
        "integral",
        "sos_se",
        "eos_se",
        "status",
        "dvi_max",
        "change_year",
        "regularity",
        "surplus_seasons",
    }
    chosen = seasons(phenology={"store": ["peak", "curve"], "preset": "thesis"})
    assert {"peak", "curve_fade"} <= set(chosen) and "rmse" not in chosen
    assert chosen.sizes["season"] == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"index": "NDVI"},
        {"index": "nirv"},
        {"index": "nirvp"},
        {"preset": "mcd12q2"},
        {"preset": "copernicus"},
        {"method": "whittaker"},
    ],
)
def test_other_indices_and_methods_see_the_same_years(seasons, settings):
    usual, other = (
        found["sos"].sel(season=1) for found in (seasons(), seasons(phenology=settings))
    )
    np.testing.assert_array_equal(other.isnull(), usual.isnull())
    assert 0.3 < abs(other - usual).mean() < 15
    assert xr.corr(*(days - days.mean("year") for days in (usual, other))) > 0.8


def test_dvi_max_can_be_frozen(seasons, tmp_path):
    whole = seasons()
    shutil.copytree(tmp_path / "results/phenology.zarr", tmp_path / "earlier.zarr")
    assert not seasons({"years": [2003, 2005]})["dvi_max"].equals(whole["dvi_max"])
    xr.testing.assert_equal(
        seasons({"years": [2003, 2005]}, phenology={"dvi_max": "earlier.zarr"})["dvi_max"],
        whole["dvi_max"],
    )
    assert (seasons(phenology={"dvi_max": 0.5})["dvi_max"] == 0.5).all()


def test_land_cover_masks_and_sets_options_by_class(seasons, small_demo):
    with rasterio.open(small_demo / "land_cover.tif") as raster:
        cover = raster.read(1)
    usual, halfway = seasons(), seasons(phenology={"start": 0.5, "max_seasons": 1})
    mixed = seasons(
        land_cover={
            "path": small_demo / "land_cover.tif",
            "keep": [1, 2],
            "seasons": {2: {"start": 0.5, "max_seasons": 1}},
        }
    )
    np.testing.assert_array_equal(
        mixed["sos"][:, 0], np.where(cover == 2, halfway["sos"][:, 0], usual["sos"][:, 0])
    )
    np.testing.assert_array_equal(
        (mixed["status"] == Status.MASKED).all(["year", "season"]), cover == 3
    )


def test_the_suns_height_alone_makes_no_season(studies, tmp_path):
    time, random = dates("2001", "2006"), np.random.default_rng(0)
    for band, level in (
        ("red", 0.2),
        ("nir", [0.34] * 3 + [0.19] * 3),
    ):  # bare soil, and turbid water
        write_raster(
            tmp_path / f"{band}.tif",
            (level + random.normal(0, 0.004, (len(time), 4, 6))).astype("f4"),
            GRID,
        )
    (tmp_path / "dates").write_text("\n".join(time.astype("M8[s]").astype(str)))
    found = studies.run(
        "phenology",
        source={"product": "stack", "red": "red.tif", "nir": "nir.tif", "dates": "dates"},
    )
    assert (
        found["phenology"]["status"] == [Status.NO_CYCLE] * 3 + [Status.NOT_VEGETATED] * 3
    ).all()
