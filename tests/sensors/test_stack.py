import numpy as np
import pandas as pd
import pytest
import rasterio
from pyproj import Transformer

from greenup import GreenupError
from support.files import UTM, write_raster


def test_mato_grosso_runs_to_season_dates_and_trend_maps(studies, data):
    folder = data / "modis/matogrosso"
    paths = {"red": "red.tif", "nir": "nir.tif", "dates": "timeline", "day_of_year": "doy.tif"}
    results = studies.run(source={"product": "stack"} | {key: folder / name for key, name in paths.items()})
    with rasterio.open(folder / "nir.tif") as raster:
        np.testing.assert_allclose(results["cube"]["nir"], raster.read(masked=True).filled(np.nan), atol=1e-7)
        crs, transform = raster.crs, raster.transform

    seasons, fields = results["phenology"], pd.read_csv(folder / "samples.csv", parse_dates=["from"])
    fields = fields[fields["label"] == "Soybean-maize"]
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(fields["longitude"], fields["latitude"])
    counts = []
    for east, north, sown in zip(x, y, fields["from"], strict=True):
        own = seasons.sel(x=east, y=north, method="nearest")
        since_september = own["sos"] + 365.25 * (own["year"] - sown.year) - sown.day_of_year
        counts.append([int(((since_september > a) & (since_september < b)).sum()) for a, b in ((15, 110), (140, 230))])
    assert np.mean(np.equal(counts, 1).all(axis=1)) > 0.85  # soy in spring, then maize after New Year

    trends = results["trends"]
    assert list(trends["predictor"]) == ["time"]
    with rasterio.open(results.folder / "maps/sos_time_slope.tif") as raster:
        assert raster.transform.almost_equals(transform) and raster.crs == crs
        np.testing.assert_array_equal(raster.read(1), trends["slope"].sel(metric="sos", predictor="time"))
        assert np.isfinite(raster.read(1)).mean() > 0.6
    assert results["panels"]["slope"].notnull().any()


@pytest.fixture
def stack(tmp_path):
    def write(values, dates="2005-05-09\n2005-05-01\n2005-05-17\n", nir_grid=UTM, **profile):
        bands = np.broadcast_to(np.asarray(values)[:, None, None], (3, 4, 6))
        write_raster(tmp_path / "red.tif", bands, **profile)
        write_raster(tmp_path / "nir.tif", bands, nir_grid, **profile)
        (tmp_path / "dates.txt").write_bytes(dates if isinstance(dates, bytes) else dates.encode())
        return {"product": "stack", "red": "red.tif", "nir": "nir.tif", "dates": "dates.txt"}

    return write


@pytest.mark.parametrize(
    ("values", "profile", "keys"),
    [
        (np.array([0.2, 0.1, np.nan], "f4"), {}, {}),
        (np.array([2000, 1000, -1], "i2"), {"scale": 1e-4, "nodata": -1}, {}),
        (np.array([2000, 1000, -1], "i2"), {"scale": 1e4, "nodata": -1}, {}),
        (np.array([400, 300, 0], "u2"), {}, {"scale": 0.001, "offset": -0.2, "nodata": 0}),
    ],
)
def test_scales_fills_and_unsorted_dates(studies, stack, values, profile, keys):
    pixel = studies.cube(**stack(values, **profile) | keys).isel(y=0, x=0)
    np.testing.assert_allclose(pixel["red"], [0.1, 0.2, np.nan])
    np.testing.assert_array_equal(pixel["quality"], [0, 0, 255])


def test_a_dates_file_from_windows(studies, stack):
    dates = "Date\r\n13/05/2005\r\n\r\n 01/05/2005 \r\n17/05/2005".encode("utf-16")
    assert list(studies.cube(**stack([0.1, 0.2, 0.3], dates))["time"].dt.day) == [1, 13, 17]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.array([1, 2, 3], "i2"), {}, "integers and no scale"),
        ([1000.0, 2000, 3000], {}, "not 0-1; set source.scale"),
        ([0.1, 0.2, 0.3], {"dates": "2005-05-01\n"}, "3 bands, but .* 1 dates"),
        ([0.1, 0.2, 0.3], {"dates": "2005-05-01\nsoon\n2005-06-01"}, "line 2 has 'soon'"),
        ([0.1, 0.2, 0.3], {"dates": "01/05/2005\n02/05/2005\n03/05/2005"}, "source.date_order"),
        ([0.1, 0.2, 0.3], {"nir_grid": UTM.translate_pix(1, 0)}, "different grids"),
    ],
)
def test_bad_stacks(studies, stack, values, options, message):
    with pytest.raises(GreenupError, match=message):
        studies.cube(**stack(values, **options))
