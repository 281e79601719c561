"""Dates that come in parts: a year with a month, a week or a day."""

import re

import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.tables import names
from greenup.inputs.tables.table import Table, argument
from greenup.inputs.text.dates import MONTHS

_MONTH_ONLY = (
    r"(?P<year>(?:19|20)\d\d)[-/_ m]?(?P<month>0[1-9]|1[0-2])(?:\.0)?",
    r"(?P<year>(?:19|20)\d\d)[-/_ ](?P<month>[1-9]|[a-z]{3,9})",
    r"(?P<month>0?[1-9]|1[0-2]|[a-z]{3,9})\.?[-/ ](?P<year>(?:19|20)\d\d)",
)
_SHORT_YEAR = (
    r"(?P<month>[a-z]{3,9})\.?[-/ ]'?(?P<year>\d\d)",
    r"(?P<year>\d\d)[-/ ](?P<month>[a-z]{3,9})",
)


def _month_numbers(cells: pd.Series) -> pd.Series:
    by_name = cells.str.lower().str[:3].map({name: k + 1 for k, name in enumerate(MONTHS)})
    return pd.to_numeric(cells, errors="coerce").fillna(by_name)


def months_in(table: Table, column: str) -> pd.Series | None:
    """Their first days, if the column names months."""
    cells = table.cells[column]
    for pattern in *_MONTH_ONLY, *_SHORT_YEAR:
        if re.fullmatch(pattern, cells.iloc[0].lower()):
            parts = cells.str.lower().str.extract(f"^{pattern}$")
            parts["month"] = _month_numbers(parts["month"])
            if parts.isna().any(axis=None):
                continue
            parts = parts.astype(int)
            if pattern in _SHORT_YEAR:
                # Jan-18 may also be a day without its year; days change faster than months do.
                parts["year"] += 1900 + 100 * (parts["year"] < 70)
                changes = (parts.drop_duplicates().diff() != 0).sum()
                is_past = parts["year"].max() <= pd.Timestamp.today().year + 1
                if changes["year"] >= changes["month"] or not is_past:
                    return None
                table.note(f"{table.spelt(column)} is read as a month and a year")
            return pd.to_datetime(parts.assign(day=1))
    return None


def from_parts(table: Table, year_column: str, has_period: bool) -> tuple[pd.Series, bool]:
    """The dates, and whether they name months. `has_period`: the user gave their length."""
    year = table.numbers(year_column)
    if (year % 1 > 0).any():
        return table.dates(year_column, None), False
    _check(table, year_column, year.between(1800, 2200), "a year of four digits")
    new_year = pd.to_datetime(year.astype(int).astype(str), format="%Y")
    month, day, ordinal = (table.find(*p) for p in (names.MONTH, names.DAY, names.DAY_OF_YEAR))
    week = None if day or ordinal else table.find(names.WEEK)
    if week and not (month and table.numbers(week).max() <= 6):  # or they count within the month
        starts = _week_starts(table, week, new_year)
        if has_period:
            return starts, False
        table.note("each value is dated at the middle of its week")
        return starts + pd.Timedelta(days=3), False
    if day and not month and not ordinal:
        if not table.numbers(day).max() > 31:
            raise GreenupError(
                f"{table.name} has a year and a day but no month, only {table.columns_found}; "
                f"name it with --column month=NAME, or give --column day_of_year={table.spelt(day)}"
            )
        ordinal = day
    if month and not (ordinal and (not day or table.own_name(ordinal) != ordinal)):
        months = _month_numbers(table.cells[month])
        _check(table, month, months.isin(range(1, 13)), "a month as 1-12, or by its English name")
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": months, "day": 1}))
        dates, is_monthly = with_day(table, dates)
        if is_monthly:
            return dates, True
    elif ordinal:
        days = table.numbers(ordinal)
        days = days.mask(days.isin([-1, 65535]))  # a composite without data has no day either
        _check(
            table, ordinal, days.isna() | days.between(1, 367, "left"), "a day of the year, from 1"
        )
        dates = new_year + pd.to_timedelta(days - 1, "D")
    else:
        raise GreenupError(
            f"{table.name} has a year but no day, only {table.columns_found}; name it with "
            "--column day_of_year=NAME, or month= and day="
        )
    if hour := table.take("date", *names.CLOCK):
        dates += pd.to_timedelta(table.numbers(hour).fillna(0).clip(0, 24), "h")
    return dates.dt.round("s"), False


def _check(table: Table, column: str, right: pd.Series, what: str) -> None:
    table.use(column, "date")
    if not right.all():
        line = right.idxmin()
        raise GreenupError(
            f"{table.place(column)(line)} has {table.cells[column][line]!r}; give {what}"
        )


def with_day(table: Table, months: pd.Series) -> tuple[pd.Series, bool]:
    """The months' first days, moved to the day that a column gives; and whether none does."""
    if day := table.find(*names.DAY):
        days = table.numbers(day)
        _check(table, day, days.between(1, months.dt.days_in_month), "a day of that month")
        return months + pd.to_timedelta(days - 1, "D"), False
    _require_no_day(table, months)
    return months, True


def _require_no_day(table: Table, months: pd.Series) -> None:
    """Several rows to a month, and a column of unknown name that could be their days."""
    keys = table.cells[[c for c in table.cells if names.is_place(c) or names.is_satellite(c)]]
    keys = keys.assign(month=months)
    if (repeats := keys.duplicated().sum()) < len(keys) / 5:
        return
    for column in (c for c in table.unused if c in table.cells and not names.is_known(c)):
        days = pd.to_numeric(table.cells[column], errors="coerce")
        is_whole = (days % 1 == 0).all() and days.max() > 12
        if not is_whole or keys.assign(day=days).duplicated().sum() > repeats / 2:
            continue
        for ours, first in ("day", 1), ("day_of_year", months.dt.day_of_year):
            if days.between(first, first + months.dt.days_in_month - 1).all():
                name = table.spelt(column)
                raise GreenupError(
                    f"{table.name} has several rows to a month; if {name} is their day, give "
                    f"--column {argument(f'{ours}={name}')}, or if it names places, --column "
                    + argument(f"site={name}")
                )


def _week_starts(table: Table, column: str, new_year: pd.Series) -> pd.Series:
    """ISO weeks, unless a week 0 or 53 shows that they are counted in another way."""
    weeks = table.numbers(column)
    _check(table, column, weeks.isin(range(54)), "a week as 1-53")
    weekday = new_year.dt.day_of_week
    has_53 = (weekday == 3) | ((weekday == 2) & new_year.dt.is_leap_year)
    if (weeks == 0).any():
        first, counted = -weekday % 7, "weeks from the year's first Monday"
    elif ((weeks == 53) & ~has_53).any():
        first, counted = weekday * 0, "weeks from 1 January"
    else:
        first, counted = (3 - weekday) % 7 - 3, "ISO weeks"
    table.note(f"{table.spelt(column)} is read as {counted}")
    return new_year + pd.to_timedelta(first + 7 * (weeks - 1), "D")
