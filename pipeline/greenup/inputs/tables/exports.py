"""Point exports of MODIS and Landsat from AppEEARS and Earth Engine, read by the rasters' rules."""

import re

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Arrays
from greenup.inputs.sensors.landsat import Decoder, bands_of
from greenup.inputs.sensors.modis_layers import MOD09_COMPOSITE, MOD09_DAILY, MOD13, NBAR, Family
from greenup.inputs.tables.table import Table
from greenup.store.cube import unpack

_SPACECRAFT = r"(?i)landsat[_ -]?([4-9])|L[TECO]0?([4-9])[_\d]"
_READY_MADE = [MOD13._replace(required={"index": name}) for name in ("^index", "ndvi", "evi")]
_FAMILIES = NBAR, MOD13, MOD09_COMPOSITE, MOD09_DAILY, *_READY_MADE
_ABSENT = 65535  # invalid in every layer that decides whether a row is used


def read_export(table: Table, dates: pd.Series) -> pd.DataFrame | None:
    """The cube's layers for each row, if the table's columns are a known product's."""
    if table.find("qa_pixel") and table.find("sr_b4"):
        return _landsat(table)
    for family in _FAMILIES:
        roles = family.roles_among(table.cells.columns)
        if "_005_" not in roles.get("old_quality", ""):
            roles.pop("old_quality", None)
        names = " ".join(roles.values())
        is_its_own = (
            family is NBAR
            or "red_reflectance" in names
            or not roles.keys().isdisjoint(family.flags)
        )
        is_daily = family is MOD09_COMPOSITE and re.search("1km|09g", names)
        is_wanted = ("index" in roles or "index" not in table.cells) and not is_daily
        if roles.keys() >= family.required.keys() and is_its_own and is_wanted:
            return _modis(table, dates, family, roles)
    return None


def _as_table(table: Table, layers: Arrays) -> pd.DataFrame:
    return pd.DataFrame(
        {name: values.ravel() for name, values in unpack(layers).items()}, table.cells.index
    )


def _modis(table: Table, dates: pd.Series, family: Family, roles: dict[str, str]) -> pd.DataFrame:
    columns = {role: table.numbers(column) for role, column in roles.items()}
    # AppEEARS scales the values, though not the fills; Earth Engine scales nothing unless told to.
    for role, factor, most in (
        ("index", 1e4, 1),
        ("red", 1e4, 3.3),
        ("nir", 1e4, 3.3),
        ("zenith", 100, 180),
        ("view", 100, 180),
    ):
        values = columns.get(role)
        if values is not None and (family is not NBAR or factor > 100):
            known = values[(values > 0) & (values < 32767)]
            columns[role] = values.mask(
                (values.abs() <= most) & (known.median() <= most), values * factor
            )
    dn = {
        role: values.fillna(_ABSENT).round().to_numpy(np.int64)[:, None, None]
        for role, values in columns.items()
    }
    days = dates.to_numpy().astype("M8[D]")
    layers = _as_table(table, family.decode(dn, days))
    if "mcd43a4_005_" in roles.get("red", ""):  # named after the first day of the window
        layers["delay"] = 8
    return layers


def _landsat(table: Table) -> pd.DataFrame:
    column = table.find("spacecraft_id", "landsat_product_id", "landsat_scene_id", "system_index")
    satellite = table.cells[column].str.extract(_SPACECRAFT).bfill(axis=1)[0] if column else None
    if satellite is None or satellite.isna().any():
        raise GreenupError(
            f"{table.name} does not say which Landsat each row is from, and their bands differ; "
            "export SPACECRAFT_ID too"
        )
    parts = []
    for number, rows in table.cells.groupby(satellite.astype(int)):
        own = Table(table.name, rows, table.decimal)
        names = {role: f"sr_b{band}" for role, band in bands_of(number).items()}
        names |= {"qa_pixel": "qa_pixel"} | (
            {"saturation": "qa_radsat"} if "qa_radsat" in rows else {}
        )
        if lacking := [name for name in names.values() if name not in rows]:
            raise GreenupError(
                f"{table.name} has no {lacking[0].upper()}, which Landsat {number} needs; export "
                "it too"
            )
        dn = {role: own.numbers(name).fillna(0) for role, name in names.items()}
        if (dn["nir"] % 1).any():
            raise GreenupError(
                f"{table.name} has rescaled bands; export them as stored, or name them with "
                "--column red=... --column nir=..."
            )
        arrays = {role: values.to_numpy(np.int64)[:, None, None] for role, values in dn.items()}
        try:
            parts.append(_as_table(own, Decoder(number, collection_2=True)(arrays, np.empty(0))))
        except GreenupError as error:
            raise GreenupError(f"{table.name}: {error}") from None
    layers = pd.concat(parts).loc[table.cells.index]
    if column := table.find("sun_elevation"):
        layers["zenith"] = 90 - table.numbers(column)
    return layers
