"""Ground truth: observed season dates, or a series of GPP or greenness from which to take them."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from greenup.errors import GreenupError, listed
from greenup.inputs.tables import names
from greenup.inputs.tables.containers import open_table
from greenup.inputs.tables.options import TableOptions
from greenup.inputs.tables.phases import phase_column, rows_of_phase, without_doubted
from greenup.inputs.tables.places import places
from greenup.inputs.tables.shapes import tidy_table
from greenup.inputs.tables.sites import TIME_KEYS, Say, Site, sites_in
from greenup.inputs.tables.table import Table, argument
from greenup.inputs.tables.times import dated
from greenup.inputs.tables.write import as_given
from greenup.store.files import Location

ENDS = ("sos", "eos")
_APART = pd.Timedelta(days=14)  # dates of one site and year that differ by more are of two things
_MAY_DIFFER = r"season|cycle|species|genus|objekt_id|gss_id|(individual|tree|plant|observer)(_id)?"


def read_ground(
    path: Location,
    options: TableOptions,
    say: Say = lambda text: None,
    levels: Mapping[str, float] = dict.fromkeys(ENDS, 0.2),
) -> pd.DataFrame | dict[str, Site]:
    """Dates as `season_dates` gives them, or else each site's series: GPP, if the table has it.

    Of a camera's dates at several shares of the amplitude, those nearest to `levels` are taken.
    """
    table = tidy_table(
        open_table(path), str(path), (*TIME_KEYS, *names.OBSERVED, "transition_25"), options
    )
    has_series = (
        any(names.is_measure(c) and c != "index" for c in table.cells) or "index" in options.renames
    )
    found: pd.DataFrame | dict[str, Site]
    if table.find(*names.OBSERVED) or (not has_series and phase_column(table)):
        found = season_dates(table, options, levels)
    elif has_series or "index" in table.cells:
        has_gpp = table.find(*names.GPP) and not any(map(names.is_measure, options.renames))
        found = sites_in(table, options._replace(wanted="gpp") if has_gpp else options)
    else:
        raise GreenupError(
            f"{table.name} has no sos, eos or GPP column, and no reflectance or index, among "
            f"{table.columns_found}; name one, as in --column sos=NAME or --column gpp=NAME"
        )
    say(table.summary())
    return found


def read_season_dates(path: Location) -> pd.DataFrame:
    """The satellite's side, such as the output of `sites`."""
    table = tidy_table(open_table(path), str(path), (*names.OBSERVED, *TIME_KEYS), TableOptions())
    if not table.find(*names.OBSERVED):
        raise GreenupError(
            f"{path} has no sos or eos column, only {table.columns_found}; give a study, or what "
            "`greenup sites` writes"
        )
    return season_dates(table, TableOptions(), None)


def season_dates(
    table: Table, options: TableOptions, levels: Mapping[str, float] | None
) -> pd.DataFrame:
    """Rows of `site`, `lat`, `lon`, `year`, and `sos` and `eos` as times; either may be missing.

    `levels` is None for the satellite's dates, which have no phases.
    """
    table = without_doubted(table)
    rows = places(table, options)
    rows["site"] = rows["site"].map(as_given)
    column = table.take("year", *names.YEAR)
    rows["year"] = table.numbers(column) if column else np.nan
    columns = {end: column for end in ENDS if (column := table.find(end, f"{end}_date"))}
    chosen = dict.fromkeys(columns, pd.Series(True, rows.index))
    # Columns of their own for both ends need no phase to tell them apart.
    is_one = len({table.own_name(column) for column in columns.values()}) < 2
    if levels and (phase := phase_column(table)) and (is_one or phase == "direction"):
        chosen = rows_of_phase(table, phase, list(columns or ENDS), bool(columns))
    for end in ENDS:
        rows[end] = pd.Series(pd.NaT, rows.index, "M8[us]")
        if end not in chosen:
            continue
        own, column = table.only(chosen[end]), columns.get(end)
        if not column and levels and "date" not in table.cells and "transition_25" in table.cells:
            column = f"transition_{min((10, 25, 50), key=lambda n: abs(n - 100 * levels[end]))}"
        if not column and not table.find(*names.DATE, *names.MONTH):
            column = table.find(*names.DAY_OF_YEAR, *names.DAY)
        if column:
            rows[end] = _dates(own.without_blank(column), column, rows["year"], options)
            table.use(column, "date" if column not in columns.values() else end)
        else:
            rows[end] = dated(own, options)[1]
        if levels:
            _require_one_phase(table, rows.dropna(subset=end), end)
    return rows


def _dates(table: Table, column: str, years: pd.Series, options: TableOptions) -> pd.Series:
    """From dates, or from days of the year."""
    as_number = pd.to_numeric(table.cells[column].str.replace(",", "."), errors="coerce")
    is_fill = as_number.isin([-9999, -999, 999, 9999, 32767, *np.atleast_1d(options.nodata or [])])
    table, as_number = table.only(~is_fill), as_number[~is_fill]
    if len(as_number) and (as_number < 1000).mean() <= 0.5:
        return table.dates(column, options.date_order)
    days = table.numbers(column)
    new_year = pd.to_datetime(years[days.index].map("{:.0f}".format), format="%Y", errors="coerce")
    for wrong, problem in (
        (
            days.notna() & new_year.isna(),
            "is a day of the year; add its `year`, or name that with --column year=NAME",
        ),
        ((days < -366) | (days > 732), "is no day of the year; mend it, or give it as --nodata"),
    ):
        if wrong.any():
            raise GreenupError(f"{table.place(column)(wrong.idxmax())} {problem}")
    return new_year + pd.to_timedelta(days - 1, "D")


def _require_one_phase(table: Table, rows: pd.DataFrame, end: str) -> None:
    """A column that we do not know may still part leaves from flowers and fruit."""
    keys = [rows["site"], rows["year"].fillna(rows[end].dt.year)]
    by_year = rows[end].groupby(keys)
    if not (apart := by_year.max() - by_year.min() > _APART).any():
        return
    departure = rows[end] - by_year.transform("mean")
    for column in (c for c in table.unused if c in table.cells and not names.is_time(c)):
        labels = table.cells[column][rows.index]
        means = departure.groupby(labels).mean()
        if apart.mean() < 0.25 or not 1 < len(means) < 30 or means.max() - means.min() <= _APART:
            continue
        name, select = table.spelt(column), argument(f"{table.spelt(column)}={labels.iloc[0]}")
        if re.fullmatch(_MAY_DIFFER, column):
            table.note(f"every {name} is scored; --select {select} takes one")
            return
        if len(means) <= max(3, len(rows) / 2):
            raise GreenupError(
                f"{table.name} has a different {end} for each {name} "
                f"({listed(labels.unique(), 4)}); score all with --column "
                f"{argument(f'species={name}')}, or choose one, as in --select {select}"
            )
    table.note(f"{apart.sum():,} year(s) of a site have several dates for {end}; each is scored")
