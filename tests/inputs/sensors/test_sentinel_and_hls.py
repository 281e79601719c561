import shutil

import numpy as np
import pytest

from support.files import UTM, full, write_raster


def test_hls_takes_each_sensors_own_nir(studies, tmp_path):
    for sensor, day, bands in (
        ("L30", 2020153, {"B05": 3000}),
        ("S30", 2020155, {"B05": 1000, "B08": 2000, "B8A": 3100}),
    ):
        layers = {
            name: full(value, "i2")
            for name, value in (bands | {"B04": [500] * 5 + [-9999]}).items()
        }
        layers |= {"Fmask": full([64, 2, 8, 16, 192, 255], "u1"), "SZA": full(3550, "u2")}
        for name, values in layers.items():
            write_raster(tmp_path / f"HLS.{sensor}.T33VWC.{day}T101500.v2.0.{name}.tif", values)
    row = studies.cube(product="HLS", path=".").isel(y=0)
    assert list(row["time"].dt.dayofyear) == [153, 155]
    np.testing.assert_allclose(row["nir"][:, 0], [0.3, 0.31])
    np.testing.assert_array_equal(row["quality"], [[0, 4, 4, 3, 2, 255]] * 2)
    np.testing.assert_allclose(row["zenith"], 35.5)


def write_safe(folder, baseline, offset, metadata=True):
    safe = folder / f"S2A_MSIL2A_20190601T101031_N{baseline}_R022_T33VWC_20230101T000000.SAFE"
    images, options = (
        safe / "GRANULE/L2A_T33VWC/IMG_DATA",
        {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100},
    )
    for name, value in ("B04", [500 - offset] * 5 + [0]), ("B08", 3000 - offset):
        write_raster(
            images / f"R10m/T33VWC_20190601T101031_{name}_10m.jp2", full(value, "u2"), **options
        )
    coarse = UTM.zoom_out(2)
    write_raster(
        images / "R20m/T33VWC_20190601T101031_SCL_20m.jp2",
        full([4, 9, 11], "u1", coarse),
        coarse,
        **options,
    )
    (images.parent / "MTD_TL.xml").write_text(
        '<Mean_Sun_Angle>\n <ZENITH_ANGLE unit="deg">34.2</ZENITH_ANGLE></Mean_Sun_Angle>'
    )
    if metadata:
        offsets = "".join(
            f'<BOA_ADD_OFFSET band_id="{k}">{offset}</BOA_ADD_OFFSET>' for k in range(13) if offset
        )
        (safe / "MTD_MSIL2A.xml").write_text(
            f"<PROCESSING_BASELINE>{baseline[:2]}.{baseline[2:]}</PROCESSING_BASELINE>"
            f'<BOA_QUANTIFICATION_VALUE unit="none">10000</BOA_QUANTIFICATION_VALUE>'
            f"<BOA_ADD_OFFSET_VALUES_LIST>{offsets}</BOA_ADD_OFFSET_VALUES_LIST>"
        )
    return safe


@pytest.mark.parametrize(
    ("baseline", "offset", "metadata", "zipped"),
    [("0212", 0, True, False), ("0500", -1000, True, True), ("0500", -1000, False, False)],
)
def test_sentinel_2_follows_its_baseline_not_its_date(
    studies, tmp_path, baseline, offset, metadata, zipped
):
    path = write_safe(tmp_path / "loose", baseline, offset, metadata)
    if zipped:
        path = shutil.make_archive(tmp_path / path.name, "zip", path.parent)
    row = studies.cube(product="sentinel2", path=path).isel(y=0, time=0)
    np.testing.assert_allclose(row["red"], [0.05] * 5 + [np.nan])
    np.testing.assert_allclose(row["nir"], 0.3)
    assert list(row["quality"]) == [0, 0, 4, 4, 3, 3] and row["zenith"][0] == pytest.approx(34.2)
