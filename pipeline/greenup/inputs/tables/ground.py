"""Ground truth: observed season dates, or a tower's GPP or reflectance from which to take them."""

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.tables.header import read_table
from greenup.inputs.tables.places import places
from greenup.inputs.tables.sites import (
    DATE,
    READY_MADE,
    Site,
    TableOptions,
    dated_rows,
    plain_layers,
    split_sites,
)
from greenup.inputs.tables.table import Table
from greenup.inputs.tables.write import as_given
from greenup.inputs.text.values import is_missing
from greenup.science.indices.quality import Quality
from greenup.store.files import Location

ENDS = ("sos", "eos")
_OBSERVED = ("sos", "eos", "sos_date", "eos_date")
_GPP = ("gpp", "gpp_nt_vut_ref", "gpp_dt_vut_ref", "gpp_nt_cut_ref", "gpp_pi_f", "gpp_pi")
_LEAST_SHARE_OF_DAY = 0.9  # night and day differ so much that a partial day's mean is biased


def read_ground(path: Location, options: TableOptions) -> pd.DataFrame | dict[str, Site]:
    """Dates as `season_dates` gives them, or else each site's series: GPP, if the table has it."""
    table = read_table(path, (*DATE, *_OBSERVED), options.renames)
    if table.find(*_OBSERVED):
        return season_dates(table, options)
    table, rows = dated_rows(table, options)
    if column := table.find(*_GPP):
        return _daily_gpp(table, rows, column)
    if not ({"red", "nir"} <= set(table.cells) or table.find(*READY_MADE)):
        raise GreenupError(
            f"{table.name} has no sos, eos or GPP column, and no reflectance or index; name one, "
            "as in --column gpp=GPP_F"
        )
    return split_sites(table.name, rows, plain_layers(table, options))


def read_season_dates(path: Location) -> pd.DataFrame:
    return season_dates(read_table(path, _OBSERVED), TableOptions())


def season_dates(table: Table, options: TableOptions) -> pd.DataFrame:
    """Rows of `site`, `lat`, `lon`, `year`, and `sos` and `eos` as times; either may be missing."""
    rows = places(table, options.places)
    rows["site"] = rows["site"].map(as_given)
    column = table.find("year")
    rows["year"] = table.numbers(column) if column else np.nan
    new_year = pd.to_datetime(rows["year"].map("{:.0f}".format), format="%Y", errors="coerce")
    for end in ENDS:
        rows[end] = pd.Series(pd.NaT, rows.index, "M8[us]")
        if not (column := table.find(end, f"{end}_date")):
            continue
        known = Table(table.name, table.cells[~is_missing(table.cells[column])], table.decimal)
        as_number = pd.to_numeric(known.cells[column].str.replace(",", "."), errors="coerce")
        if not (as_number < 1000).all():
            known = Table(known.name, known.cells[as_number != -9999])
            rows[end] = known.dates(column, options.date_order)
        elif len(known.cells):
            days = table.numbers(column)
            if (lacking := days.notna() & new_year.isna()).any():
                raise GreenupError(
                    f"{table.place(column)(lacking.idxmax())} is a day of the year; add its `year`"
                )
            rows[end] = new_year + pd.to_timedelta(days - 1, "D")
    return rows


def _daily_gpp(table: Table, rows: pd.DataFrame, column: str) -> dict[str, Site]:
    rows["index"] = table.numbers(column)
    rows = rows.sort_values(["site", "date"]).drop_duplicates(["site", "date", "index"])
    step = rows.groupby("site")["date"].diff().median()
    days = rows.groupby(["site", rows["date"].dt.floor("D")])
    daily = days[["lat", "lon", "index"]].mean()
    if step < pd.Timedelta(days=1):
        daily["index"] = daily["index"].where(
            days["index"].count() * step >= pd.Timedelta(days=_LEAST_SHARE_OF_DAY)
        )
    daily = daily.reset_index()
    layers = daily[["index"]].assign(quality=Quality.GOOD.value)
    return split_sites(table.name, daily.drop(columns="index"), layers)
