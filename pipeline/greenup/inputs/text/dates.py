"""Dates, however a table spells them. What could be read two ways is refused."""

import datetime
import re

import numpy as np
import pandas as pd

from greenup.errors import GreenupError, shortened
from greenup.inputs.text.values import Where

_CLOCK = (
    r"(?:[t _]\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?)?"
)
_ZONE = r":\d\d(?:\.\d+)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)$"
_YEAR_FIRST = rf"(\d{{4}})[-/._ ](\d\d?)[-/._ ](\d\d?)\.?{_CLOCK}"
_COMPACT = r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?())?(?:\.0)?"
_YEAR_LAST = rf"(\d\d?)([-/. ]) ?(\d\d?)[-/. ] ?(\d{{4}}|\d\d?)\.?{_CLOCK}"
_ORDINAL = r"a?(\d{4})[-_]?(\d{3})(?:\.0)?"
ORDERS = {"dmy": "day-month-year", "mdy": "month-day-year", "ymd": "year-month-day"}
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def parse_dates(cells: pd.Series, where: Where, order: str | None, option: str) -> pd.Series:
    """Dates, with any clock time as written. `order` is one of `ORDERS`; `option` sets it.

    Where the order of two-digit years was inferred, the result's `guessed_order` says which.
    """
    if order not in (None, *ORDERS):
        raise GreenupError(f"the date order is {order!r}; set {option}")
    if (stamps := _iso_stamps(cells)) is not None:
        return stamps
    codes, spellings = pd.factorize(cells.str.lower())
    text = pd.Series(spellings, dtype=object)
    if order:
        text = text.str.replace(r"^(\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    if (counted := _counted_times(text)) is not None:
        return pd.Series(counted.to_numpy("M8[us]")[codes], cells.index)
    text, guess = text.map(lambda spelling: _without_month_names(spelling, order)), None
    parts = pd.DataFrame(np.nan, text.index, range(7), object)
    for pattern in _YEAR_FIRST, _COMPACT:
        parts = parts.combine_first(text.str.extract(f"^{pattern}$").astype(object))

    def first_use(spelling: int) -> str:
        label = cells.index[np.argmax(codes == spelling)]
        return f"{where(label)} has {shortened(cells[label])!r}"

    late = text[parts[0].isna()].str.extract(f"^{_YEAR_LAST}$").dropna(subset=0)
    if len(late):
        if order is None:
            orders = _likely_orders(late, codes)
            if len(orders) > 1:
                doubtful = (late[0].astype(int) != late[2].astype(int)).idxmax()
                doubt = "the year could be first or last"
                doubt = doubt if "ymd" in orders else "the day or the month could be first"
                raise GreenupError(f"{first_use(doubtful)}, where {doubt}; set {option}")
            order = orders[0]
            guess = ORDERS[order] if (late[3].str.len() <= 2).all() else None
        parts.loc[late.index] = _in_order(late, order).to_numpy()

    dates = _assemble(parts)
    ordinal = text[parts[0].isna()].str.extract(f"^{_ORDINAL}$").dropna()
    dates[ordinal.index] = pd.to_datetime(ordinal[0] + ordinal[1], format="%Y%j", errors="coerce")
    serial = text[text.str.fullmatch(r"[2-6]\d{4}(\.\d+)?")].astype(float)  # a spreadsheet's days
    dates[serial.index] = pd.Timestamp(1899, 12, 30) + pd.to_timedelta(serial, "D").dt.round("s")
    if (bad := ~dates.dt.year.between(1800, 2200)).any():
        raise GreenupError(f"{first_use(bad.idxmax())}; give a date such as 2001-12-31")
    result = pd.Series(dates.to_numpy()[codes], cells.index)
    if guess:
        result.attrs["guessed_order"] = guess
    return result


def _counted_times(text: pd.Series) -> pd.Series | None:
    """A whole column of milliseconds or seconds since 1970, or of years with their fractions."""
    if text.empty or not text.str.fullmatch(r"\d[\d,]*(\.\d+)?(e\+?\d\d?)?").all():
        return None
    numbers = text.str.replace(r",(?=\d{3}(?!\d))", "", regex=True)
    numbers = pd.to_numeric(numbers, errors="coerce")
    if numbers.between(1900, 2100).all() and text.str.contains(r"\.\d{4}").any():
        year = pd.to_datetime(numbers.astype(int).astype(str), format="%Y")
        days = numbers % 1 * (365 + year.dt.is_leap_year)
        return (year + pd.to_timedelta(days, "D")).dt.round("h")
    for unit, per_second, spelling in ("ms", 1000, "%Y%m%d%H%M"), ("s", 1, "%Y%m%d%H"):
        if not (numbers / per_second).between(1e8, 4e9).all():
            continue
        digits = numbers.round().astype(np.int64).astype(str)
        is_stamp = digits.str.fullmatch(r"(19|20)\d{10}" if unit == "ms" else r"(19|20)\d{8}")
        if is_stamp.mean() > 0.5:  # as counts, these would fall within 1976 or the 2030s
            stamps = pd.to_datetime(digits, format=spelling, errors="coerce")
            return stamps if is_stamp.all() and stamps.notna().all() else None
        # A spreadsheet keeps six digits of 1.45161E+12, or of a stamp such as 2.01001E+11.
        if text.str.fullmatch(r"\d\.\d{0,5}e\+\d+").all():
            return None
        return pd.to_datetime(numbers.round().astype(np.int64), unit=unit)
    return None


def days_since_1970(cells: pd.Series, where: Where) -> pd.Series | None:
    """A whole column of days as R counts them. A spreadsheet's would all fall before the 1960s."""
    if cells.empty or not re.fullmatch(r"\d{4,5}(\.\d+)?", cells.iloc[0]):
        return None
    days, epoch = pd.to_numeric(cells, errors="coerce"), pd.Timestamp(1970, 1, 1)
    if not days.between(4000, (pd.Timestamp.today() - epoch).days + 366).all():
        return None
    if (days % 1000).between(1, 366).all():
        raise GreenupError(
            f"{where(cells.index[0])} has {cells.iloc[0]!r}, which could be a year and its day, or "
            "days since 1970; give a date such as 2001-12-31"
        )
    return (epoch + pd.to_timedelta(days, "D").dt.round("s")).astype("M8[us]").rename(None)


def _iso_stamps(cells: pd.Series) -> pd.Series | None:
    """A short cut for loggers, which write many stamps and all alike."""
    stamps = pd.to_datetime(cells, format="%Y-%m-%d %H:%M:%S", errors="coerce")
    usual = len(stamps) and stamps.dt.year.between(1800, 2200).all()
    return stamps.astype("M8[us]").rename(None) if usual else None


def stated_offsets(cells: pd.Series) -> pd.Series:
    """Hours ahead of UTC, for those times that end in a zone; `parse_dates` leaves the zone out."""
    zones = cells[cells.str.contains(_ZONE, case=False)].str.extract(r"([+-])(\d\d):?(\d\d)$")
    hours = (zones[1].astype(float) + zones[2].astype(float) / 60).fillna(0)
    return hours.mask(zones[0] == "-", -hours).reindex(cells.index)


def _without_month_names(text: str, order: str | None) -> str:
    named = re.search(rf"({'|'.join(MONTHS)})[a-z]*\.?", text)
    numbers = (
        re.match(r"\D*(\d+)\D+(\d+)(.*)", text[: named.start()] + " " + text[named.end() :])
        if named
        else None
    )
    if not named or not numbers:
        return text
    year_first = len(numbers[1]) == 4 or (order == "ymd" and len(numbers[2]) < 4)
    day, year = (numbers[2], numbers[1]) if year_first else (numbers[1], numbers[2])
    year = year if len(year) != 2 else ("20" if year < "70" else "19") + year
    return f"{year}-{MONTHS.index(named[1]) + 1}-{day}{numbers[3]}"


def _in_order(late: pd.DataFrame, order: str) -> pd.DataFrame:
    """The parts that `_assemble` takes, from those that `_YEAR_LAST` finds."""
    part = dict(zip(order, (late[k].astype(int) for k in (0, 2, 3)), strict=True))
    year = part["y"].mask(part["y"] < 100, part["y"] + np.where(part["y"] < 70, 2000, 1900))
    year = year.where(late[0 if order == "ymd" else 3].str.len() > 1, 0)
    day = part["d"].where(part["d"] < 100, 0)
    return pd.concat([year, part["m"], day, late[[4, 5, 6, 7]]], axis=1, ignore_index=True)


def _likely_orders(late: pd.DataFrame, codes: np.ndarray) -> list[str]:
    """The orders that the dates leave open. `codes` gives each row's label in `late`."""
    dates = {order: _assemble(_in_order(late, order)) for order in ORDERS}
    faults = {order: int(found.isna().sum()) for order, found in dates.items()}
    fewest = min(faults["dmy"], faults["mdy"])
    usual = [order for order in ("dmy", "mdy") if faults[order] == fewest]
    if dates["dmy"].equals(dates["mdy"]) or ("dmy" in usual and (late[1] == ".").all()):
        usual = ["dmy"]  # no one writes month.day.year
    if (late[3].str.len() > 2).any():
        return usual
    if abs(faults["ymd"] - fewest) > max(0.05 * len(late), len(late) > 8):  # more than a slip
        return ["ymd"] if faults["ymd"] < fewest else usual
    if fewest == len(late):
        return usual[:1]
    if all(dates["ymd"].equals(dates[order]) for order in usual):
        return usual

    def is_past(order: str) -> bool:
        return bool(dates[order].max().year <= datetime.date.today().year + 1)

    def turns(order: str) -> int:
        """How many steps from row to row go against the table's own direction in time."""
        steps = dates[order].reindex(codes).dropna().diff().dt.total_seconds()
        return int(min((steps > 0).sum(), (steps < 0).sum()))

    if is_past("ymd") != any(map(is_past, usual)):
        return ["ymd"] if is_past("ymd") else usual
    first, last = turns("ymd"), min(map(turns, usual))
    if max(first, last) > 2 * min(first, last) + 1:
        return ["ymd"] if first < last else usual
    span = {order: found.max() - found.min() for order, found in dates.items()}
    if span["ymd"] > 10 * min(span[order] for order in usual):
        return usual
    is_logger = len(late) > 3 * dates["ymd"].dt.floor("D").nunique()  # whose days adjoin
    if is_logger and 10 * span["ymd"] < min(span[order] for order in usual):
        return ["ymd"]
    return [*usual, "ymd"]


def _assemble(parts: pd.DataFrame) -> pd.Series:
    year, month, day, hour, minute, second = (
        pd.to_numeric(parts[k], errors="coerce") for k in range(6)
    )
    half = parts[6].fillna("")
    hour = hour.mask(half != "", hour % 12 + 12 * (half == "pm")).fillna(0)
    valid = (
        year.between(1800, 2200)
        & (month + day).notna()
        & ~((hour > 24) | (minute > 59) | (second > 60))
    )
    stamp = (year * 10000 + month * 100 + day).where(valid, 0).astype(int).astype(str)
    dates = pd.to_datetime(stamp, format="%Y%m%d", errors="coerce").astype("M8[us]")
    seconds = 3600 * hour + 60 * minute.fillna(0) + second.fillna(0)
    return (dates + pd.to_timedelta(seconds, "s")).astype("M8[us]")
