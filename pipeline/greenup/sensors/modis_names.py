"""What a MODIS file's name says. Its place on Earth is read from the file, never from this."""

import calendar
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

_GRANULE = re.compile(
    r"(?P<product>M[OYC]D\d\d[A-Z][A-Z0-9]H?)\.A(?P<year>\d{4})(?P<day>\d{3})"
    r"(?:\.(?P<tile>h\d\dv\d\d))?(?:\.(?P<collection>0\d\d))?(?:\.(?P<made>\d{13}))?"
    r"(?P<rest>[._ (-].*)?\.hdf",
    re.IGNORECASE | re.ASCII,
)


class Name(NamedTuple):
    product: str
    date: np.datetime64
    place: str  # tells apart files of one date that are not versions of each other
    collection: str
    made: str


def parse_name(name: str) -> Name | None:
    found = _GRANULE.search(name)
    if not found or found.end() != len(name):
        return None
    date = day_of_year(int(found["year"]), int(found["day"]))
    if date is None:
        return None
    tile = (found["tile"] or "").lower()
    return Name(
        found["product"].upper(), date, tile, found["collection"] or "", found["made"] or ""
    )


@lru_cache(maxsize=32768)
def day_of_year(year: int, day: int) -> np.datetime64 | None:
    if not (1970 <= year <= 2200 and 1 <= day <= 365 + calendar.isleap(year)):
        return None
    return np.datetime64(f"{year}-01-01") + np.timedelta64(day - 1, "D")
