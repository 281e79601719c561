"""Point series from a table, as the layers that the cube would hold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.files import Location
from greenup.indices.quality import Quality
from greenup.tables.places import places
from greenup.tables.table import Table, read_table
from greenup.tables.values import is_missing

# Patterns for plain column names, the preferred first.
DATE = (
    "date",
    "date_acquired",
    "timestamp",
    "timestamp_start",
    "datetime|date_time",
    "time",
    "system_index",
)
SITE = (
    "site",
    "site_(id|name|code)",
    "station(_id|_name)?",
    "sample_id",
    "plot(_id)?",
    "id",
    "name",
)
LATITUDE, LONGITUDE = ("lat", "latitude"), ("lon", "longitude|long|lng")
_ZENITH = ("zenith", "(solar|sun)_?zenith(_angle)?|sza")
_READY_MADE = ("index", "ppi", "ndvi", "evi2", "evi", "nirv")
_REFLECTANCE = (-0.2, 1.6)


class TableOptions(NamedTuple):
    renames: Mapping[str, str] = {}
    date_order: str | None = None
    scale: float | None = None
    places: Location | None = None


class Site(NamedTuple):
    longitude: float
    latitude: float
    time: np.ndarray
    layers: dict[str, np.ndarray]  # each (time, 1)


def dated_rows(table: Table, options: TableOptions) -> tuple[Table, pd.DataFrame]:
    """The table without rows that lack a date, and its rows' `site`, `date`, `lat` and `lon`."""
    if not (column := table.find(*DATE)):
        raise GreenupError(f"{table.name} has no date column; name it with --column date=NAME")
    table = table.without_blank(column)
    if table.cells.empty:
        raise GreenupError(f"{table.name} has no rows with a date; check the column {column}")
    return table, places(table, options.places).assign(date=table.dates(column, options.date_order))


def read_sites(path: Location, options: TableOptions, needs_sun: bool) -> dict[str, Site]:
    table, rows = dated_rows(read_table(path, DATE, options.renames), options)
    layers = _plain_layers(table, options)
    sites = split_sites(table.name, rows, layers)
    for name, site in sites.items():
        if needs_sun and "red" in layers and "zenith" not in layers and np.isnan(site.latitude):
            raise GreenupError(
                f"{path} gives {name} no latitude, which PPI needs for the sun's height; add a "
                "lat or zenith column, or give --places"
            )
    return sites


def _plain_layers(table: Table, options: TableOptions) -> pd.DataFrame:
    red, nir, index = table.find("red"), table.find("nir"), table.find(*_READY_MADE)
    layers = pd.DataFrame(index=table.cells.index)
    if red and nir and "index" not in options.renames:
        for name, band in ("red", red), ("nir", nir):
            layers[name] = _reflectance(table, band, options.scale)
    elif index:
        layers["index"] = table.numbers(index) * (options.scale or 1)
    else:
        raise GreenupError(
            f"{table.name} has no red and nir columns, and no index, among "
            f"{', '.join(table.cells.columns[:12])}; "
            "name them, as in --column red=B4 --column nir=B5"
        )
    quality = pd.Series(Quality.GOOD.value, layers.index)
    if column := table.find("quality"):
        quality = _quality(table, column)
    layers["quality"] = quality.where(
        layers.notna().all(axis=1) | (quality == Quality.SNOW), Quality.MISSING.value
    )
    if "red" in layers and (column := table.find(*_ZENITH)):
        layers["zenith"] = table.numbers(column)
        if (wrong := (layers["zenith"] < 0) | (layers["zenith"] > 180)).any():
            raise GreenupError(
                f"{table.place(column)(wrong.idxmax())} is no zenith angle; give degrees"
            )
    return layers


def _reflectance(table: Table, column: str, scale: float | None) -> pd.Series:
    values = table.numbers(column)
    values = values.mask(values == 32767) * (scale or 1)
    usual = values[values > 0].median()
    if usual > _REFLECTANCE[1] or usual < 0.002:
        raise GreenupError(
            f"{table.name}: {column} is around {usual:.4g}, not 0-1; set --scale, such as 0.0001 "
            "for MODIS or 0.01 for per cent"
        )
    return values.where(values.between(*_REFLECTANCE))


def _quality(table: Table, column: str) -> pd.Series:
    cells = table.cells[column].str.lower()
    codes = cells.mask(is_missing(cells), "good").map(
        {code.name.lower(): code.value for code in Quality}
    )
    if codes.isna().any():  # numbers mean something else in every product
        raise GreenupError(
            f"{table.place(column)(codes.isna().idxmax())} is not one of "
            f"{', '.join(code.name.lower() for code in Quality)}; use those words, or rename the "
            "column"
        )
    return codes


def split_sites(name: str, rows: pd.DataFrame, layers: pd.DataFrame) -> dict[str, Site]:
    """Sites in order of name, each in order of time, however the rows were ordered or repeated."""
    whole = (
        rows.join(layers)
        .sort_values(["site", "date", *layers])
        .drop_duplicates(["site", "date", *layers])
    )
    sites = {}
    for site, own in whole.groupby("site"):
        if np.ptp(own["lat"].fillna(own["lat"].mean())) > 0.05:
            raise GreenupError(
                f"{name} puts {site} at several latitudes; give each place its own name"
            )
        arrays = {
            n: own[[n]].to_numpy(np.uint8 if n == "quality" else np.float32, copy=True)
            for n in layers
        }
        sites[str(site)] = Site(
            own["lon"].median() if own["lon"].count() else np.nan,
            own["lat"].median() if own["lat"].count() else np.nan,
            own["date"].to_numpy("M8[s]"),
            arrays,
        )
    return sites
