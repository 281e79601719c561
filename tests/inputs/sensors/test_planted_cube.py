"""One planted cube, saved in many ways: each gives it back, or else our own refusal."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr

from greenup import GreenupError
from support.cubes import drafted, read_cube
from support.files import UTM, write_raster

GRID = UTM.crop((6, 8))
DATES = pd.to_datetime(
    ["2019-02-03", "2019-04-14", "2019-05-25", "2019-07-16", "2019-09-27", "2019-11-08"]
)
_noise = np.random.default_rng(14).uniform(0, 1, (2, 6, 6, 8))
_green = np.array([0, 0.3, 0.9, 1, 0.6, 0.1])[:, None, None]
RED, NIR = (
    (0.09 - 0.06 * _green + 0.03 * _noise[0]).round(4),
    (0.2 + 0.2 * _green + 0.1 * _noise[1]).round(4),
)
GAPS = np.random.default_rng(1).random(RED.shape) < 0.15
TRUTH = {"red": RED, "nir": NIR, "index": ((NIR - RED) / (NIR + RED)).round(4)}

CONTAINERS = {
    "tif": "GTiff",
    "dat": "ENVI",
    "img": "HFA",
    "grd": "RRASTER",
    "nc": None,
    "zarr": None,
}
LAYOUTS = (
    "band per date",
    "interleaved",
    "file per date",
    "bands of dated files",
    "folder per date",
    "tiles",
)
NAMINGS = {
    "red": ("red", "B04", "sur_refl_b01"),
    "nir": ("nir", "B08", "sur_refl_b02"),
    "index": ("NDVI", "ndvi", "250m_16_NDVI"),
}
STAMPS = (
    "%Y%m%d",
    "%Y-%m-%d",
    "%Y_%m_%d",
    "A%Y%j",
    "%Y_%j",
    "%Y%m%dT101031",
    "%Y%m%d0000",
    "%d.%m.%Y",
)
PACKINGS = {  # type, scale, offset, and a fill that is usual for it
    "float": ("f4", 1, 0, -9999),
    "double": ("f8", 1, 0, -3.4e38),
    "short": ("i2", 1e-4, 0, -32768),
    "modis": ("i2", 1e-4, 0, -3000),
    "shifted": ("u2", 1e-4, -0.1, 65535),
    "landsat": ("u2", 2.75e-5, -0.2, 0),
    "numbers as floats": ("f4", 1e-4, 0, 32767),
}
SCALES_IN = "file", "file", "tags", "study"
FILLS_IN = "file", "file", "tags", "study", "range", "nan", "mask", "nowhere"


class Form:
    def __init__(self, seed):
        pick = random.Random(seed).choice
        self.container, self.layout = list(CONTAINERS)[seed % 6], LAYOUTS[seed // 6 % 6]
        self.roles, self.naming = pick([("red", "nir"), ("index",)]), pick(range(3))
        self.stamp, self.packing = pick(STAMPS), pick(list(PACKINGS))
        self.scale_in, self.fill_in = pick(SCALES_IN), pick(FILLS_IN)
        self.south_first, self.signed, self.with_decoy = (pick([True, False]) for _ in range(3))
        self.dtype, self.scale, self.offset, self.fill = PACKINGS[self.packing]
        if self.container in ("dat", "img", "grd"):  # not every format keeps scales, tags and masks
            self.scale_in = "study"
            self.fill_in = {"tags": "file", "range": "file", "mask": "file"}.get(
                self.fill_in, self.fill_in
            )
        if self.fill_in == "nan" and self.dtype[0] == "f":
            self.fill = np.nan
        elif self.fill_in == "nan" or (self.fill_in == "mask" and self.container != "tif"):
            self.fill_in = "file"

    def stored(self, role):
        numbers = (TRUTH[role] - self.offset) / self.scale if role in TRUTH else 0 * RED + 7
        numbers = numbers if self.scale == 1 else np.rint(numbers)
        return np.where(GAPS, 1234 if self.fill_in == "mask" else self.fill, numbers).astype(
            self.dtype
        )

    def name(self, role):
        return NAMINGS[role][self.naming] if role in TRUTH else "QA"

    def attributes(self):
        given = (
            {"scale_factor": self.scale, "add_offset": self.offset}
            if self.scale_in != "study"
            else {}
        )
        if self.fill_in == "range":
            ends = [1, 60000] if self.dtype == "u2" else [-2000, 16000]
            given["valid_range"] = np.array(ends, self.dtype)
        return given | (
            {"missing_value": np.array(self.fill, self.dtype)} if self.fill_in == "tags" else {}
        )

    def write(self, folder):
        roles, times = (*self.roles, *["decoy"] * self.with_decoy), range(len(DATES))
        stamps, everywhere = DATES.strftime(self.stamp), slice(0, 8)
        parts = {
            "band per date": [(self.name(r), [r], times, everywhere) for r in roles],
            "interleaved": [("export", roles, times, everywhere)],
            "file per date": [
                (f"site_{self.name(r)}_{stamps[t]}", [r], [t], everywhere)
                for r in roles
                for t in times
            ],
            "bands of dated files": [(f"site_{stamps[t]}", roles, [t], everywhere) for t in times],
            "folder per date": [
                (f"{stamps[t]}/{self.name(r)}", [r], [t], everywhere) for r in roles for t in times
            ],
            "tiles": [(f"export-{k}", roles, times, slice(4 * k, 4 * k + 4)) for k in (0, 1)],
        }[self.layout]
        for name, *part in parts:
            (path := folder / f"{name}.{self.container}").parent.mkdir(exist_ok=True)
            (self.write_raster if CONTAINERS[self.container] else self.write_dataset)(path, *part)

    def write_raster(self, path, roles, times, columns):
        bands = np.array([self.stored(r)[t, :, columns] for t in times for r in roles])
        prefixes = [f"{stamp}_" if len(times) > 1 else "" for stamp in DATES.strftime(self.stamp)]
        names = [prefixes[t] + self.name(r) for t in times for r in roles]
        nodata = self.fill if self.fill_in == "file" else None
        if self.fill_in == "mask" and len(times) > 1:  # a mask serves all bands alike
            bands, nodata = np.where(bands == 1234, self.fill, bands).astype(self.dtype), self.fill
        write_raster(
            path,
            bands,
            GRID[:, columns],
            CONTAINERS[self.container],
            names if len(names) > 1 else None,
            nodata=nodata,
        )
        if self.container == "tif":
            with rasterio.open(path, "r+") as raster:
                tags = self.attributes()
                if self.scale_in == "file":
                    raster.scales, raster.offsets = (
                        [tags.pop(k)] * len(bands) for k in ("scale_factor", "add_offset")
                    )
                raster.update_tags(**tags)
                if self.fill_in == "mask" and len(times) == 1:
                    raster.write_mask(~GAPS[times[0]])

    def write_dataset(self, path, roles, times, columns):
        axes = {name: axis.values for name, axis in GRID[:, columns].coords.items()}
        data = xr.Dataset(coords={"time": DATES[list(times)]} | axes).rio.write_crs(str(GRID.crs))
        for role in roles:
            values, given = self.stored(role)[list(times), :, columns], self.attributes()
            if self.fill_in == "file":
                given["nodata" if self.signed else "_FillValue"] = np.array(self.fill, self.dtype)[
                    ()
                ]
            if self.signed and self.dtype == "u2":  # as NetCDF 3 has to store them
                given = {
                    k: v.view("i2") if getattr(v, "dtype", 0) == "u2" else v
                    for k, v in given.items()
                }
                values, given = values.view("i2"), given | {"_Unsigned": "true"}
            data[self.name(role)] = (
                ("time", "y", "x"),
                values,
                given | {"grid_mapping": "spatial_ref"},
            )
        data = data.sortby("y", ascending=self.south_first)
        with warnings.catch_warnings(action="ignore"):
            (data.to_netcdf if self.container == "nc" else data.to_zarr)(path)

    def keys(self):
        """What the files leave unsaid."""
        keys = {"nodata": self.fill} if self.fill_in == "study" else {}
        if self.scale_in == "study" and self.scale != 1:
            keys |= {"scale": self.scale, "offset": self.offset}
        return keys


def assert_planted(cube, form):
    assert list(cube.time) == list(DATES) and cube.grid == GRID
    np.testing.assert_array_equal(cube.quality, np.where(GAPS, 255, 0))
    for role in form.roles:
        expected = np.where(GAPS, np.nan, TRUTH[role])
        np.testing.assert_allclose(getattr(cube, role), expected, atol=1.1e-4)


@pytest.mark.parametrize("seed", range(54))
def test_an_ordinary_form_gives_the_planted_cube(tmp_path, seed):
    (form := Form(seed)).write(tmp_path)
    layers = {role: form.name(role) for role in form.roles}
    assert_planted(read_cube(tmp_path, path=".", layers=layers, **form.keys()), form)


@pytest.mark.parametrize("seed", range(101, 190, 5))
def test_so_does_the_draft_for_it(tmp_path, seed):
    (form := Form(seed)).write(tmp_path)
    assert_planted(read_cube(tmp_path, **drafted(tmp_path) | form.keys()), form)


def test_a_careless_study_gives_it_too_or_is_refused(tmp_path):
    """Every role is pointed at everything, and no scale or fill is given."""
    refused = []
    for seed in range(200, 290, 5):
        (folder := tmp_path / str(seed)).mkdir()
        form = Form(seed)
        if form.scale_in == "study" and (form.offset or form.roles == ("index",)):
            form.scale_in, form.container = "file", "tif"  # or nobody could know what is meant
        form.write(folder)
        try:
            assert_planted(read_cube(folder, **dict.fromkeys(form.roles, ".")), form)
        except GreenupError as error:
            refused.append(str(error))
    assert len(refused) < 6 and all("source." in message for message in refused)
