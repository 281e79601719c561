"""No real Hyperion pixels are at hand: these are real headers and tables with planted numbers."""

import re

import numpy as np
import pandas as pd
import pvlib
import pytest
import rioxarray  # noqa: F401
from pyhdf.SD import SD, SDC
from pyproj import Transformer

from greenup import GreenupError
from support.files import full, write_raster

SCENE = "EO1H2020342013284110KF"


def write_envi(data, folder, kind, extra=""):
    """A real header cut down to 4 × 6 pixels, over numbers that equal each band's wavelength."""
    header = (
        (data / f"hyperion/{SCENE}_{kind}.hdr")
        .read_text()
        .replace("samples = 881", "samples = 6")
        .replace("lines = 3281", "lines = 4")
    )
    centres = np.array(
        re.search(r"\nwavelength = \{(.*?)\}", header, re.DOTALL)[1].split(","), float
    )
    (folder / f"{SCENE}_{kind}.hdr").write_text(header + extra)
    pixels = np.tile(centres.round().astype("<u2"), (4, 6, 1))
    pixels[0, 0] = 0
    pixels.tofile(folder / f"{SCENE}_{kind}.img")
    return centres.round()


def test_envi_bands_are_chosen_by_wavelength_and_bad_ones_dropped(studies, data, tmp_path):
    write_envi(data, tmp_path, "preprocessed")
    with pytest.raises(GreenupError, match="Radiance needs atmospheric correction"):
        studies.cube(product="hyperion", path=".", scale=1e-4)
    centres = write_envi(data, tmp_path, "reflectance")
    with pytest.raises(GreenupError, match="no reflectance scale factor"):
        studies.cube(product="hyperion", path=".")
    good = ", ".join(map(str, (centres != 620).astype(int)))
    write_envi(
        data, tmp_path, "reflectance", f"\nreflectance scale factor = 10000\nbbl = {{{good}}}\n"
    )
    cube = studies.cube(product="hyperion", path=".").isel(time=0)
    assert (
        str(cube["time"].values)[:10] == "2013-10-11"
        and cube.rio.crs == "EPSG:32629"
        and cube.rio.bounds()[0] == pytest.approx(702000)
    )
    np.testing.assert_allclose(
        cube["red"][0], [np.nan] + [np.mean([630, 640, 651, 661]) / 1e4] * 5, atol=1e-4
    )
    np.testing.assert_allclose(cube["nir"][1], np.mean([844, 854, 864, 875]) / 1e4, atol=1e-4)
    assert cube["zenith"][1, 1] == pytest.approx(53.25)


def test_a_truncated_envi_cube_is_not_read_as_zeros(studies, data, tmp_path):
    write_envi(data, tmp_path, "reflectance")
    (path := tmp_path / f"{SCENE}_reflectance.img").write_bytes(path.read_bytes()[:-400])
    with pytest.raises(GreenupError, match="cut short"):
        studies.cube(product="hyperion", path=".", scale=1e-4)


def radiance_numbers(data, reflectance, time, zenith):
    """What bands 1-242 would store for a flat spectrum."""
    table = pd.read_csv(
        data / "hyperion/Hyperion_Spectral_Irradiance.txt", sep="\t", comment="#", index_col=0
    )
    sun = table.loc[[f"b{band}" for band in range(1, 243)]].iloc[:, 1].to_numpy()
    distance = pvlib.solarposition.nrel_earthsun_distance(pd.DatetimeIndex([time])).item()
    return np.rint(40 * reflectance * sun * np.cos(np.radians(zenith)) / (np.pi * distance**2))


def test_level_1_band_files_are_never_passed_off_as_surface_reflectance(studies, data, tmp_path):
    names = [
        line.split("\\")[-1] for line in (data / "hyperion/listoftifs.txt").read_text().split()
    ]
    for name, number in zip(names, radiance_numbers(data, 0.25, "2016-11-23", 50), strict=True):
        write_raster(tmp_path / name, full(number, "i2"))
    (tmp_path / f"{names[0][:22]}_MTL_L1GST.TXT").write_text(
        "SCALING_FACTOR_VNIR = 40\n SUN_ELEVATION = 40.0\n"
    )
    with pytest.raises(GreenupError, match="radiance, not surface reflectance"):
        studies.cube(product="hyperion", path=".")
    cube = studies.cube(product="hyperion", path=".", top_of_atmosphere=True)
    for name in "red", "nir":
        np.testing.assert_allclose(cube[name], 0.25, atol=2e-4)
        assert "top-of-atmosphere" in cube[name].attrs["long_name"]


def test_l1r_is_placed_by_its_corners(studies, data, tmp_path):
    x, y = 702_000 + np.array([0, 588, -120, 468]), 4_200_000 + np.array([0, -120, -588, -708])
    lon, lat = Transformer.from_crs(32629, 4326, always_xy=True).transform(x, y)
    time = pd.Timestamp("2013-10-11 10:09:00", tz="UTC")
    numbers = radiance_numbers(
        data,
        0.2,
        time,
        pvlib.solarposition.get_solarposition(time, lat[0], lon[0])["zenith"].item(),
    )
    image = np.tile(numbers[None, :, None], (20, 1, 20)).astype("i2")
    image[10:] *= 2
    hdf = SD(str(tmp_path / f"{SCENE}.L1R"), SDC.WRITE | SDC.CREATE)
    hdf.create(f"{SCENE}.L1R", SDC.INT16, image.shape)[:] = image
    hdf.end()
    corners = "".join(
        f"PRODUCT_{c}_CORNER_LAT {a}\nPRODUCT_{c}_CORNER_LON {b}\n"
        for c, a, b in zip(("UL", "UR", "LL", "LR"), lat, lon, strict=True)
    )
    (tmp_path / f"{SCENE}.MET").write_text(f"HYP Start Time  2013 284 10:09:00\n{corners}")
    red = studies.cube(product="hyperion", path=".", top_of_atmosphere=True)["red"][0]
    assert red.count() == pytest.approx(400, abs=10)
    assert [
        float(red.sel(x=702_230, y=4_200_000 - south, method="nearest")) for south in (200, 520)
    ] == pytest.approx([0.2, 0.4], abs=5e-4)
