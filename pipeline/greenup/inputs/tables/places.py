"""Which site each row of a table is from, and where that lies."""

import re

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.tables.header import read_table
from greenup.inputs.tables.table import Table
from greenup.store.files import Location

# Patterns for plain column names, the preferred first.
_SITE = ("site", "site_(id|name|code)", "station(_id|_name)?", "plot(_id)?", "id", "name")
_LATITUDE, _LONGITUDE = (
    ("lat", "latitude|location_lat"),
    ("lon", "longitude|long|lng|location_long"),
)
_FLUX_SITE = re.compile(r"(?:AMF|FLX|ICOSETC)_([A-Z]{2}-\w{3})_")


def _spelling(names: pd.Series) -> pd.Series:
    """Without case, or the ways in which systems encode one letter: macOS splits off accents."""
    return names.str.normalize("NFKC").str.lower()


def places(table: Table, lookup: Location | None = None) -> pd.DataFrame:
    """Each row's `site`, `lat` and `lon`; `lookup` is a table of sites that fills in the last two.

    Without names, sites are told apart by their places, or named after the file.
    """
    rows = pd.DataFrame(index=table.cells.index)
    for name, patterns, limit in ("lat", _LATITUDE, 90), ("lon", _LONGITUDE, 360):
        column = table.find(*patterns)
        rows[name] = table.numbers(column, under_1000=True) if column else np.nan
        if column and (wrong := rows[name].abs() > limit).any():
            place = table.place(column)(wrong.idxmax())
            raise GreenupError(f"{place} is over {limit}; give decimal degrees")
    if "geo" in table.cells:  # Earth Engine's GeoJSON
        point = (
            table.cells["geo"].str.extract(r"\[ *(-?\d+\.?\d*) *, *(-?\d+\.?\d*) *\]").astype(float)
        )
        rows = rows.fillna({"lon": point[0], "lat": point[1]})
    if column := table.find("sample_id", *_SITE):
        names = table.cells[column]
        if (names == "").any():
            place = table.place(column)((names == "").idxmax())
            raise GreenupError(f"{place} is empty; name the site in every row")
        rows["site"] = names.groupby(_spelling(names)).transform("first")
    elif len(rows.dropna().drop_duplicates()) > 1:
        rows["site"] = rows["lat"].map("{:.5f}".format) + "_" + rows["lon"].map("{:.5f}".format)
    else:
        file = re.split(r"[/\\]", table.name)[-1]
        rows["site"] = found[1] if (found := _FLUX_SITE.match(file)) else file.rsplit(".", 1)[0]
    if lookup:
        known = places(read_table(lookup, _LATITUDE))
        known = known.groupby(_spelling(known["site"])).first()
        for name in "lat", "lon":
            rows[name] = rows[name].fillna(_spelling(rows["site"]).map(known[name]))
    return rows
