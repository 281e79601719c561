"""What a MODIS or VIIRS file's name says. Its place on Earth is read from the file."""

import re
from typing import NamedTuple

import numpy as np

from greenup.inputs.sensors.names import calendar_date, day_of_year

_PRODUCT = r"(?P<product>M[OYC]D\d\d[A-Z][A-Z0-9]H?|V(?:NP|J[12])(?:43[IM]A\d|13A[123]))"
_GRANULE = re.compile(
    rf"{_PRODUCT}\.A(?P<year>\d{{4}})(?P<day>\d{{3}})(?:\.(?P<tile>h\d\dv\d\d))?"
    r"(?:\.(?P<collection>0\d\d))?(?:\.(?P<made>\d{13}))?(?P<layer>[._ (-].*)?\.(?:hdf|h5|tiff?)\Z",
    re.IGNORECASE | re.ASCII,
)
_APPEEARS = re.compile(
    rf"{_PRODUCT}\.(?P<collection>0\d\d)_(?P<layer>.*?)"
    r"(?:_doy(?P<year>\d{4})(?P<day>\d{3})\d*|_(?P<date>\d{8})T\d{6})?[._](?P<tile>aid\d+)\.(?:tiff?|nc)\Z",
    re.IGNORECASE | re.ASCII,
)


GEOTIFF = (".tif", ".tiff")


class Name(NamedTuple):
    product: str
    date: np.datetime64 | None  # a NetCDF file has its dates inside
    tile: str
    collection: str
    made: str
    layer: str  # of a GeoTIFF


def parse_name(name: str) -> Name | None:
    if not (found := _GRANULE.search(name) or _APPEEARS.search(name)):
        return None
    parts, date = found.groupdict(""), None
    if parts["year"]:
        date = day_of_year(int(parts["year"]), int(parts["day"]))
    elif parts.get("date"):
        date = calendar_date(parts["date"])
    if (date is None) != name.lower().endswith(".nc"):
        return None
    layer = parts["layer"] if name.lower().endswith(GEOTIFF) else ""
    return Name(
        parts["product"].upper(),
        date,
        parts["tile"].lower(),
        parts["collection"],
        parts.get("made", ""),
        layer,
    )
