import numpy as np
import pytest
import rasterio
from odc.geo.geobox import GeoBox
from pyhdf.SD import SD
from pyproj import Geod, Transformer

from greenup import GreenupError
from greenup.inputs.regions.land_cover import NO_CLASS, ClassRasters
from greenup.inputs.regions.zones import ZoneFile
from greenup.inputs.sensors.formats import read_header
from greenup.store.files import describe
from greenup.store.grids import longitude_latitude, pixel_areas, whole


def classes_in(path):
    return ClassRasters.open({describe(path): read_header(describe(path))})


def test_countries(data):
    path = data / "zones/naturalearth_lowres.shp"
    zones = ZoneFile.open(path, None, None)
    numbers = zones.number(
        np.array([15.0, 25.0, -30.0, np.nan]), np.array([60.0, 62.0, 40.0, np.nan])
    )
    assert [zones.names[k] for k in numbers[:2]] == ["Sweden", "Finland"] and list(numbers[2:]) == [
        -1,
        -1,
    ]
    assert "Europe" in ZoneFile.open(path, "Continent", None).names
    with pytest.raises(GreenupError, match="iso_a3"):
        ZoneFile.open(path, "code", None)


def test_corine(data):
    random = np.random.default_rng(0)
    with rasterio.open(data / "zones/clc.tif") as raster:
        x, y = random.uniform(*raster.bounds[::2], 300), random.uniform(*raster.bounds[1::2], 300)
        expected = np.ravel(list(raster.sample(zip(x, y, strict=True)))).astype(int)
        degrees = Transformer.from_crs(raster.crs, 4326, always_xy=True).transform(x, y)
    np.testing.assert_array_equal(
        classes_in(data / "zones/clc.tif").at(*degrees),
        np.where(expected > 1000, NO_CLASS, expected),
    )


def test_mcd12q1(data):
    path = next(data.glob("modis/granules/MCD12Q1*"))
    row, column = np.mgrid[7:2400:50, 500:2400:50].reshape(2, -1)
    latitude = 10 - (row + 0.5) / 240  # tile h00v08, by the grid's definition
    longitude = (-180 + (column + 0.5) / 240) / np.cos(np.radians(latitude))
    expected, cover = SD(str(path)).select("LC_Type1")[:][row, column].astype(int), classes_in(path)
    on_earth = longitude > -180
    assert cover.is_igbp and (expected[on_earth] == 17).any()
    np.testing.assert_array_equal(
        cover.at(longitude, latitude)[on_earth],
        np.where(expected == 255, NO_CLASS, expected)[on_earth],
    )


@pytest.mark.parametrize(
    ("crs", "box"), [("EPSG:4326", (10, 60, 11, 61)), ("EPSG:3857", (1e6, 8e6, 1.1e6, 8.1e6))]
)
def test_pixel_areas_match_the_ellipsoids(crs, box):
    grid = GeoBox.from_bbox(box, crs, shape=(20, 20), tight=True)
    outline = grid.footprint("EPSG:4326").geom
    expected = abs(Geod(ellps="WGS84").geometry_area_perimeter(outline)[0]) / 1e6
    assert pixel_areas(grid, *longitude_latitude(grid, whole((20, 20)))).sum() == pytest.approx(
        expected, rel=0.007
    )
