import shutil

import numpy as np
import pytest
import rioxarray  # noqa: F401
from pyhdf.SD import SD
from pyproj import Transformer

from greenup import GreenupError
from greenup.demo.granules import modis_grid, write_granule
from greenup.science.indices.quality import Quality
from support.files import GRID, full, write_nbar


def test_real_mod13a2_granules_come_through_unchanged(studies, data):
    folder = data / "modis/mod13a2-series"
    cube = studies.cube(product=["MOD13A2", "MYD13A2"], path=folder)
    assert dict(cube.sizes) == {"time": 11, "y": 1200, "x": 1200}
    assert cube.rio.bounds() == pytest.approx((0, -1111950.519667, 1111950.519667, 0), abs=1e-3)
    for path in folder.iterdir():
        day, hdf = int(path.name[13:16]), SD(str(path))
        own = cube.sel(time=np.datetime64("2024-12-31") + day)
        layer = {name[13:]: hdf.select(name)[:] for name in hdf.datasets()}
        for ours, theirs in ("red", "red reflectance"), ("nir", "NIR reflectance"):
            np.testing.assert_allclose(
                own[ours], np.where(layer[theirs] < 0, np.nan, layer[theirs] / 1e4)
            )
        seen = (
            own["red"].notnull().values
            & own["nir"].notnull().values
            & (layer["pixel reliability"] >= 0)
        )
        assert seen.sum() > 20_000  # the tile is mostly sea
        np.testing.assert_array_equal(
            own["quality"].values[seen], np.array([0, 1, 3, 4])[layer["pixel reliability"][seen]]
        )
        np.testing.assert_array_equal(
            own["delay"].values[seen], layer["composite day of the year"][seen] - day
        )
        np.testing.assert_allclose(
            own["zenith"].values[seen], layer["sun zenith angle"][seen] / 100
        )


def test_aqua_is_left_out_unless_asked_for(studies, data):
    source = {
        "product": "MOD13A2",
        "path": data / "modis/mod13a2-series",
        "bbox": [9, -2, 9.5, -1.5],
    }
    results = studies.run("ingest", source=source)
    assert results["cube"].sizes["time"] == 10
    assert "1 MYD13A2 file(s) are not read" in results.log


def test_collection_6_quality_snow_and_zenith(studies, tmp_path):
    magnitude = {"BRDF_Albedo_Band_Mandatory_Quality_Band2": full([0, 0, 1, 1, 0, 255], "u1")}
    write_nbar(tmp_path / "in", red=[400, 401, 402, 403, 404, 32767], **magnitude)
    companion = {
        "BRDF_Albedo_Band_Quality_Band1": full([0, 1, 2, 3, 0, 4], "u1"),
        "Snow_BRDF_Albedo": full([0, 0, 0, 0, 1, 255], "u1"),
        "BRDF_Albedo_LocalSolarNoon": full([41, 41, 41, 41, 42, 255], "u1"),
    }
    (tmp_path / "in/a2").mkdir()
    write_granule(tmp_path / "in/a2/MCD43A2.A2005121.h18v03.061.2020001000009.hdf", GRID, companion)
    write_nbar(tmp_path / "in", day="2005129", **magnitude)
    results = studies.run("ingest", source={"product": "mcd43a4", "path": "in"})
    row = results["cube"].isel(y=0)
    assert str(row["time"].values[0])[:10] == "2005-05-01"
    np.testing.assert_allclose(row["red"][0], [0.04, 0.0401, 0.0402, 0.0403, 0.0404, np.nan])
    np.testing.assert_array_equal(row["quality"], [[0, 0, 1, 2, 3, 255], [0, 0, 1, 1, 0, 1]])
    np.testing.assert_allclose(row["zenith"], [[41, 41, 41, 41, 42, np.nan], [np.nan] * 6])
    assert "snow and cloud are not flagged in 1 of 2 granules" in results.log


def test_collection_5_is_dated_at_the_ninth_day_and_has_packed_flags(studies, tmp_path):
    write_nbar(tmp_path / "in", tail="h18v03.005.2008001000000")
    companion = {
        "BRDF_Albedo_Band_Quality": full(np.array([0, 1, 2, 0x30, 0x300, 0]), "u4"),
        "Snow_BRDF_Albedo": full([0, 0, 0, 0, 0, 1], "u1"),
        "BRDF_Albedo_Ancillary": full(np.array([41, 41, 41, 41, 127, 66]) << 8 | 0x11, "u2"),
    }
    write_granule(tmp_path / "in/MCD43A2.A2005121.h18v03.005.2008001000000.hdf", GRID, companion)
    row = studies.cube(product="MCD43A4", path="in").isel(y=0, time=0)
    assert str(row["time"].values)[:10] == "2005-05-09"
    np.testing.assert_array_equal(row["quality"], [0, 0, 1, 2, 0, 3])
    np.testing.assert_allclose(row["zenith"], [41, 41, 41, 41, np.nan, 66])


def test_the_last_composite_reaches_into_january(studies, tmp_path):
    layers = {
        "red reflectance": 400,
        "NIR reflectance": 3000,
        "composite day of the year": [353, 366, 1, 3, -1, 360],
    }
    write_granule(
        tmp_path / "MOD13Q1.A2004353.h18v03.061.hdf",
        GRID,
        {f"250m 16 days {n}": full(v, "i2") for n, v in layers.items()},
    )
    row = studies.cube(product="MOD13Q1", path=".").isel(y=0, time=0)
    np.testing.assert_array_equal(row["delay"], [0, 13, 14, 16, 0, 7])
    assert row["quality"][4] == Quality.MISSING


def test_adjacent_tiles_are_placed_by_their_corners_not_their_names(studies, tmp_path):
    for k, (across, down) in enumerate([(0, 0), (6, 0), (0, 4)]):
        grid = GRID.translate_pix(across + 1e-5 * k, down)
        write_nbar(
            tmp_path / "in", red=100 * (k + 1), grid=grid, tail=f"h0{2 - k}v00.061.2020001000000"
        )
    cube = studies.cube(product="MCD43A4", path="in")
    np.testing.assert_allclose(
        cube["red"][0], np.kron([[0.01, 0.02], [0.03, np.nan]], np.ones((4, 6)))
    )
    assert cube.rio.transform()[:6] == pytest.approx(GRID.transform[:6], abs=0.05)


def test_years_step_and_box(studies, tmp_path):
    grid = modis_grid(14.0, 56.2, (40, 60))
    for day in ["2004366", *range(2005001, 2005020), "2006001"]:
        if day != 2005009:
            write_nbar(tmp_path / "in", day, red=np.arange(2400).reshape(40, 60), grid=grid)
    box = [13.9, 56.17, 14.05, 56.24]
    cube = studies.cube(product="MCD43A4", path="in", years=2005, step=8, bbox=box)
    assert list(cube["time"].dt.dayofyear) == [1, 10, 17]
    x, y = np.meshgrid(grid.coords["x"].values, grid.coords["y"].values)
    lon, lat = Transformer.from_crs(str(grid.crs), 4326, always_xy=True).transform(x, y)
    inside = (lon > box[0]) & (lat > box[1]) & (lon < box[2]) & (lat < box[3])
    red = cube["red"][0].values
    np.testing.assert_allclose(red[np.isfinite(red)] * 1e4, np.flatnonzero(inside))
    assert red.size < 1.5 * inside.sum()


def test_the_newer_version_is_used(studies, tmp_path):
    write_nbar(tmp_path / "in/z", red=1, tail="h18v03.061.2020001000000")
    write_nbar(tmp_path / "in/a", red=2, tail="h18v03.061.2021001000000")
    results = studies.run("ingest", source={"product": "MCD43A4", "path": "in"})
    np.testing.assert_allclose(results["cube"]["red"], 0.0002)
    assert "in place of MCD43A4.A2005121.h18v03.061.2020001000000.hdf" in results.log


@pytest.mark.parametrize(
    ("other", "source", "message"),
    [
        ({"tail": "h18v03.006.2016001000000"}, {}, "mixes collections"),
        ({"grid": GRID.translate_pix(0.5, 0)}, {}, "do not match"),
        ({"grid": GRID.zoom_out(2)}, {}, "do not match"),
        ({}, {"years": [2010, 2012]}, "covers 2005-2005"),
        ({}, {"bbox": [0, 0, 1, 1]}, "outside the archive"),
        ({}, {"product": "MOD13A2"}, "no MOD13A2 granules, but MCD43A4"),
    ],
)
def test_archives_that_cannot_be_one_cube_are_refused(studies, tmp_path, other, source, message):
    write_nbar(tmp_path / "in")
    write_nbar(tmp_path / "in", day="2005129", **other)
    with pytest.raises(GreenupError, match=message):
        studies.cube(**{"product": "MCD43A4", "path": "in"} | source)
    assert not (tmp_path / "results/cube.zarr").exists()


def test_another_product_under_this_name_is_refused(studies, data, tmp_path):
    shutil.copy(
        next(data.glob("modis/granules/MCD43A3*")), tmp_path / "MCD43A4.A2017199.h15v07.006.hdf"
    )
    with pytest.raises(GreenupError, match="has no red or nir layer"):
        studies.cube(product="MCD43A4", path=".")


def test_all_bad_files_are_named_or_else_skipped_and_listed(studies, tmp_path):
    good, cut, empty, page = (write_nbar(tmp_path / "in", day) for day in range(2005001, 2005005))
    cut.write_bytes(good.read_bytes()[:1500])
    empty.write_bytes(b"")
    page.write_text("<!DOCTYPE html><html>Please log in</html>")
    with pytest.raises(
        GreenupError, match=f"{cut.name}.*cut short.*{empty.name}.*empty.*{page.name}.*web page"
    ):
        studies.cube(product="MCD43A4", path="in")
    results = studies.run(
        "ingest", source={"product": "MCD43A4", "path": "in", "skip_unreadable": True}
    )
    assert results["cube"].sizes["time"] == 1
    assert all(f"skipped: {path}" in results.log for path in (cut, empty, page))
