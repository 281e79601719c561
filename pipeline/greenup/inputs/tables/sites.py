"""Point series from a table, as the layers that the cube would hold."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.sensors.names import date_in
from greenup.inputs.sensors.reflectance import PLAUSIBLE
from greenup.inputs.tables import timesat
from greenup.inputs.tables.exports import read_export
from greenup.inputs.tables.header import read_table
from greenup.inputs.tables.places import places
from greenup.inputs.tables.table import Table
from greenup.inputs.text.decoding import read_bytes, read_text
from greenup.inputs.text.values import is_missing
from greenup.science.indices.quality import Quality
from greenup.store.files import Location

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
READY_MADE = ("index", "ppi", "ndvi", "evi2", "evi", "nirv")
_MODIS_FILLS = (32767, -28672, -3000)


class TableOptions(NamedTuple):
    renames: Mapping[str, str] = {}
    date_order: str | None = None
    scale: float | None = None
    places: Location | None = None
    nodata: float | None = None
    first_year: int | None = None


class Site(NamedTuple):
    longitude: float
    latitude: float
    time: np.ndarray
    layers: dict[str, np.ndarray]  # each (time, 1)


def dated_rows(table: Table, options: TableOptions) -> tuple[Table, pd.DataFrame]:
    """The table without rows that lack a date, and its rows' `site`, `date`, `lat` and `lon`."""
    if not (column := table.find(*DATE)):
        raise GreenupError(f"{table.name} has no date column; name it with --column date=NAME")
    if column == "system_index":  # Earth Engine's row names hold the image's date
        days = table.cells[column].map(lambda text: str(date_in(text) or text))
        table = Table(table.name, table.cells.assign(date=days), table.decimal)
        column = "date"
    table = table.without_blank(column)
    if table.cells.empty:
        raise GreenupError(f"{table.name} has no rows with a date; check the column {column}")
    return table, places(table, options.places).assign(date=table.dates(column, options.date_order))


def read_sites(path: Location, options: TableOptions, needs_sun: bool) -> dict[str, Site]:
    start = read_bytes(path)[:200]
    if not start.startswith(b"PK") and timesat.is_series(
        start.replace(b"\0", b"").decode("ascii", "ignore").replace("\r", "\n")
    ):
        rows = timesat.read_series(read_text(path), str(path), options.first_year).assign(
            lat=np.nan, lon=np.nan
        )
        layers = (
            _scaled(rows.pop("index"), options).to_frame("index").assign(quality=Quality.GOOD.value)
        )
        return split_sites(str(path), rows, layers)

    table, rows = dated_rows(read_table(path, DATE, options.renames), options)
    named = {"red", "nir"} <= set(table.cells)
    layers = None if named else read_export(table, rows["date"])
    if layers is None:
        layers = plain_layers(table, options)
    if "delay" in layers:
        rows["date"] += pd.to_timedelta(layers.pop("delay"), "D")
    sites = split_sites(table.name, rows, layers)
    for name, site in sites.items():
        if needs_sun and "red" in layers and "zenith" not in layers and np.isnan(site.latitude):
            raise GreenupError(
                f"{path} gives {name} no latitude, which PPI needs for the sun's height; add a "
                "lat or zenith column, or give --places"
            )
    return sites


def plain_layers(table: Table, options: TableOptions) -> pd.DataFrame:
    red, nir, index = (
        table.find("red", "sur_refl_b01"),
        table.find("nir", "sur_refl_b02"),
        table.find(*READY_MADE),
    )
    layers = pd.DataFrame(index=table.cells.index)
    if red and nir and "index" not in options.renames:
        for name, band in ("red", red), ("nir", nir):
            layers[name] = _reflectance(table, band, options)
    elif index:
        layers["index"] = _scaled(table.numbers(index), options)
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
        layers["zenith"] = table.numbers(column, under_1000=True)
        if (wrong := (layers["zenith"] < 0) | (layers["zenith"] > 180)).any():
            raise GreenupError(
                f"{table.place(column)(wrong.idxmax())} is no zenith angle; give degrees"
            )
    return layers


def _scaled(values: pd.Series, options: TableOptions) -> pd.Series:
    return values.mask(values.isin([*_MODIS_FILLS, options.nodata])) * (options.scale or 1)


def _reflectance(table: Table, column: str, options: TableOptions) -> pd.Series:
    values = _scaled(table.numbers(column), options)
    usual = values[values > 0].median()
    if usual > PLAUSIBLE[1] or usual < 0.002:
        raise GreenupError(
            f"{table.name}: {column} is around {usual:.4g}, not 0-1; set --scale, such as 0.0001 "
            "for MODIS or 0.01 for per cent"
        )
    return values.where(values.between(*PLAUSIBLE))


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
