"""MOD09, VIIRS, and MODIS as GeoTIFF or NetCDF."""

import h5py
import numpy as np
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine
from odc.geo.geobox import GeoBox
from pyhdf.SD import SD

from greenup import GreenupError
from greenup.demo.granules import write_granule
from support.files import GRID, full, write_nbar, write_raster


def real(data, product):
    path = next(data.glob(f"modis/granules/{product}*"))
    return path, SD(str(path))


def corners(hdf):
    lines = dict(
        line.strip().split("=")
        for line in hdf.attributes()["StructMetadata.0"].split("\n")
        if "Mtrs" in line
    )
    (left, top), (right, bottom) = (
        map(float, lines[key].strip("()").split(","))
        for key in ("UpperLeftPointMtrs", "LowerRightMtrs")
    )
    return pytest.approx((left, bottom, right, top), abs=1e-3)


def test_real_mod09a1(studies, data):
    path, hdf = real(data, "MOD09A1")
    cube = studies.cube(product="MOD09A1", path=path).isel(time=0)
    assert str(cube["time"].values)[:10] == "2017-07-12" and cube.rio.bounds() == corners(hdf)
    np.testing.assert_allclose(cube["red"], hdf.select("sur_refl_b01")[:] / 1e4)
    np.testing.assert_allclose(cube["nir"], hdf.select("sur_refl_b02")[:] / 1e4)
    np.testing.assert_allclose(cube["zenith"], hdf.select("sur_refl_szen")[:] / 100)
    np.testing.assert_array_equal(cube["delay"], hdf.select("sur_refl_day_of_year")[:] - 193)
    state = hdf.select("sur_refl_state_500m")[:]
    np.testing.assert_array_equal(
        cube["quality"] == 4,
        np.isin(state % 4, (1, 2)) | (state // 4 % 2 == 1) | (state // 1024 % 2 == 1),
    )


def test_real_mod09ga_takes_its_flags_from_the_coarser_grid(studies, data):
    path, hdf = real(data, "MOD09GA")
    cube = studies.cube(product="MOD09GA", path=path).isel(time=0)
    assert str(cube["time"].values)[:10] == "2008-10-22" and cube.rio.bounds() == corners(hdf)
    red = hdf.select("sur_refl_b01_1")[:]
    np.testing.assert_allclose(cube["red"], np.where(red == -28672, np.nan, red / 1e4))
    zenith, state = (
        hdf.select(name)[:].repeat(2, 0).repeat(2, 1)[red >= 0]
        for name in ("SolarZenith_1", "state_1km_1")
    )
    np.testing.assert_allclose(cube["zenith"].values[red >= 0], zenith / 100)
    assert (state % 4 == 1).any() and (cube["quality"].values[red >= 0][state % 4 == 1] == 4).all()


def test_a_real_cropped_mod13a2_has_only_its_index(studies, data):
    path, hdf = real(data, "MOD13A2")
    with pytest.raises(GreenupError, match=r"no red or nir layer.*source.layer: ndvi"):
        studies.cube(product="MOD13A2", path=path)
    cube = studies.cube(product="MOD13A2", path=path, layer="NDVI").isel(time=0)
    assert str(cube["time"].values)[:10] == "2016-05-24" and cube.rio.bounds() == corners(hdf)
    np.testing.assert_allclose(cube["index"], hdf.select("1 km 16 days NDVI")[:] / 1e4, rtol=1e-6)
    assert (cube["delay"] == 8).all()


def test_a_real_granule_cut_near_its_end_is_found_before_ingest(studies, data, tmp_path):
    path, _ = real(data, "MOD09GA")
    (tmp_path / path.name).write_bytes(path.read_bytes()[:-300])
    with pytest.raises(GreenupError, match=f"^{tmp_path / path.name} .*cut short"):
        studies.cube(product="MOD09GA", path=".")


def write_daily(folder, name, red, state, grid=GRID):
    bands = {"sur_refl_b01_1": full(red, "i2", grid), "sur_refl_b02_1": full(3000, "i2", grid)}
    write_granule(
        folder / f"{name}.h18v03.061.2020001000000.hdf",
        grid,
        bands | ({} if state is None else {"state_1km_1": full(state, "u2", grid)}),
    )


def test_terra_and_aqua_days_are_composited_by_flag_then_greenness(studies, tmp_path):
    write_daily(tmp_path, "MOD09GA.A2005121", 500, [8, 9, 9, 8, 1 << 15, 9])
    write_daily(tmp_path, "MYD09GA.A2005124", 400, [8, 8, 9, 1 << 13, 9, 12])
    write_daily(tmp_path, "MOD09GA.A2005128", 450, [8, 9, 8, 9, 9, 9])
    write_daily(tmp_path, "MOD09GA.A2005129", 700, 8)
    cube = studies.cube(product=["MOD09GA", "MYD09GA"], path=".", composite=8).isel(y=0)
    assert list(cube["time"].dt.dayofyear) == [121, 129]
    np.testing.assert_allclose(cube["red"][0] * 1e4, [400, 400, 450, 500, 500, 400])
    np.testing.assert_array_equal(cube["delay"][0], [3, 3, 7, 0, 0, 3])
    np.testing.assert_array_equal(cube["quality"][0], [0, 0, 0, 0, 3, 4])


def test_mod09gq_needs_and_uses_mod09ga(studies, tmp_path):
    write_daily(tmp_path, "MOD09GQ.A2005121", 500, None, GRID.zoom_out(0.5))
    with pytest.raises(GreenupError, match="in the MOD09GA of its date"):
        studies.cube(product="MOD09GQ", path=".")
    write_daily(tmp_path, "MOD09GA.A2005121", 999, [8, 9, 8, 8, 8, 8])
    row = studies.cube(product="MOD09GQ", path=".").isel(y=0, time=0)
    np.testing.assert_allclose(row["red"], [0.05] * 12)
    np.testing.assert_array_equal(row["quality"][:5], [0, 0, 4, 4, 0])


@pytest.mark.parametrize(
    ("flags", "values"), [("sur_refl_state_250m", [8, 9]), ("sur_refl_qc_250m", [4096, 4100])]
)
def test_mod09q1_is_dated_at_the_middle_of_its_days(studies, tmp_path, flags, values):
    layers = {
        "sur_refl_b01": full(500, "i2"),
        "sur_refl_b02": full(3000, "i2"),
        flags: full(values * 3, "u2"),
    }
    collection = "005" if "qc" in flags else "006"
    write_granule(tmp_path / f"MYD09Q1.A2005121.h18v03.{collection}.hdf", GRID, layers)
    row = studies.cube(product="MYD09Q1", path=".").isel(y=0, time=0)
    assert list(row["quality"][:2]) == [0, 4] and (row["delay"] == 4).all()


def test_viirs(studies, tmp_path):
    description = SD(str(write_nbar(tmp_path / "model"))).attributes()["StructMetadata.0"]
    products = {
        "VNP43IA4": {
            "Nadir_Reflectance_I1": full([500] * 5 + [32767], "i2"),
            "Nadir_Reflectance_I2": full(3000, "i2"),
        },
        "VNP43IA2": {
            "Snow_BRDF_Albedo": full([1, 0, 0, 0, 0, 255], "u1"),
            "BRDF_Albedo_LocalSolarNoon": full(70, "u1"),
        },
    }
    for product, layers in products.items():
        with h5py.File(tmp_path / f"{product}.A2012364.h18v03.002.2018186051325.h5", "w") as hdf:
            names = "\n".join(f'DataFieldName="{name}"' for name in layers)
            hdf["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
                description.replace("GCTP_", "HE5_GCTP_").replace(
                    "ProjParams", f"{names}\nProjParams"
                )
            )
            for name, values in layers.items():
                hdf[f"HDFEOS/GRIDS/VIIRS_Grid_BRDF/Data Fields/{name}"] = values
    row = studies.cube(product="VNP43IA4", path=".").isel(y=0, time=0)
    assert str(row["time"].values)[:10] == "2012-12-29" and row["red"][0] == pytest.approx(0.05)
    assert list(row["quality"]) == [3, 0, 0, 0, 0, 255] and row["zenith"][0] == 70


DEGREES = GeoBox((4, 6), Affine(0.005, 0, 14, 0, -0.005, 56), "EPSG:4326")


@pytest.mark.parametrize(
    ("pattern", "grid"),
    [
        ("MOD13A1.A2005121.h18v03.061.2020001000000_500m_16_days_{}.tif", GRID),
        ("MOD13A1.061__500m_16_days_{}_doy2005121_aid0001.tif", DEGREES),
        ("MOD13A1.061__500m_16_days_{}_20050501T000000_aid0001.tif", DEGREES),
    ],
)
def test_a_geotiff_for_each_layer(studies, tmp_path, pattern, grid):
    layers = {
        "red_reflectance": [500] * 5 + [-1000],
        "NIR_reflectance": 3000,
        "pixel_reliability": [0, 1, 2, 3, 0, -1],
        "composite_day_of_the_year": 125,
    }
    for name, values in layers.items():
        write_raster(tmp_path / pattern.format(name), full(values, "i2"), grid, scale=10000)
    (tmp_path / pattern.format("blue_reflectance")).write_text("never opened")
    cube = studies.cube(product="MOD13A1", path=".")
    assert (
        cube.rio.transform().almost_equals(grid.transform)
        and str(cube["time"].values[0])[:10] == "2005-05-01"
    )
    np.testing.assert_allclose(cube["red"][0, 0], [0.05] * 5 + [np.nan])
    assert list(cube["quality"][0, 0]) == [0, 1, 3, 4, 0, 255] and cube["delay"][0, 0, 0] == 4


@pytest.mark.parametrize(("axes", "grid"), [(("lat", "lon"), DEGREES), (("ydim", "xdim"), GRID)])
def test_appeears_netcdf(studies, tmp_path, axes, grid):
    values = np.arange(48, dtype="i2").reshape(2, 4, 6)
    time = (
        "time",
        [1947, 1948],
        {"units": "days since 2000-01-01 00:00:00.000", "calendar": "julian"},
    )
    coordinates = {"time": time} | {
        name: axis.values for name, axis in zip(axes, grid.coords.values(), strict=True)
    }
    packing = {"scale_factor": 1e-4, "_FillValue": 32767, "grid_mapping": "crs"}
    bands = {
        f"Nadir_Reflectance_Band{k}": (tuple(coordinates), k * values, packing) for k in (1, 2)
    }
    xr.Dataset(
        bands | {"crs": ((), 0, {"grid_mapping_name": "sinusoidal"})}, coordinates
    ).to_netcdf(tmp_path / "MCD43A4.061_500m_aid0001.nc")
    cube = studies.cube(product="MCD43A4", path=".")
    assert [str(day)[:10] for day in cube["time"].values] == ["2005-05-01", "2005-05-02"]
    np.testing.assert_allclose(cube["nir"], 2e-4 * values)
    assert cube.rio.transform().almost_equals(
        grid.transform
    ) and cube.rio.crs == rasterio.CRS.from_user_input(str(grid.crs))


def test_appeears_cuts_the_coarser_flags_to_another_extent(studies, tmp_path):
    coarse = GRID.translate_pix(-1, 0).zoom_out(2).pad(1)
    state = np.full(coarse.shape.yx, 8, "u2")
    state[:, 2] = 9  # over the second and third fine columns
    for name, values, grid in (
        ("sur_refl_b01_1", full(500, "i2"), GRID),
        ("sur_refl_b02_1", full(3000, "i2"), GRID),
        ("state_1km_1", state, coarse),
    ):
        write_raster(tmp_path / f"MOD09GA.061_{name}_doy2005121_aid0001.tif", values, grid)
    assert list(studies.cube(product="MOD09GA", path=".")["quality"][0, 0]) == [0, 4, 4, 0, 0, 0]


def test_rescaled_layers_are_refused(studies, tmp_path):
    for band in 1, 2:
        write_raster(
            tmp_path / f"MCD43A4.061_Nadir_Reflectance_Band{band}_doy2005121_aid0001.tif",
            full(0.3, "f4"),
            GRID,
        )
    with pytest.raises(GreenupError, match=r"Band1.*rescaled"):
        studies.cube(product="MCD43A4", path=".")
