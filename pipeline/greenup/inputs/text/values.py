"""Numbers and dates, however a table spells them. What could be read two ways is refused."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from greenup.errors import GreenupError

Where = Callable[[int], str]  # names the place of a value, given its label

MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nd", "-", "--", ".", "?", "#nv"}
_FILL_NUMBERS = (-999.0, -9999.0, -99999.0, -6999.0)
_CLOCK = (
    r"(?:[t _]\s*(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?)?"
)
_ZONE = r":\d\d(?:\.\d+)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)$"
_YEAR_FIRST = rf"(\d{{4}})[-/._ ](\d\d?)[-/._ ](\d\d?)\.?{_CLOCK}"
_COMPACT = r"(\d{4})(\d\d)(\d\d)(?:t?(\d\d)(\d\d)(\d\d)?())?(?:\.0)?"
_YEAR_LAST = rf"(\d\d?)([-/. ]) ?(\d\d?)[-/. ] ?(\d{{4}}|\d\d)\.?{_CLOCK}"
_ORDINAL = r"a?(\d{4})[-_]?(\d{3})(?:\.0)?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_missing(cells: pd.Series) -> pd.Series:
    return cells.str.lower().isin(MISSING)


def parse_numbers(cells: pd.Series, where: Where) -> pd.Series:
    """Floats, with NaN for missing. A decimal comma is a decimal point."""
    try:
        numbers = cells.mask(cells.isin(["", "NA"]), "nan").astype(float)
    except ValueError:
        numbers = _parse_spelled_numbers(cells, where)
    return numbers.mask(numbers.isin(_FILL_NUMBERS) | np.isinf(numbers))


def _parse_spelled_numbers(cells: pd.Series, where: Where) -> pd.Series:
    text = (
        cells.mask(is_missing(cells), "nan")
        .str.replace("−", "-")
        .str.replace(r"(?<=\d)[\s'](?=\d{3}(?!\d))", "", regex=True)
    )
    commas, points = (text[text.str.contains(mark, regex=False)] for mark in ",.")
    if len(commas):
        grouped = commas.str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
        if not grouped.all():
            if (
                len(points)
                and not points.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?").all()
            ):
                raise GreenupError(
                    f"{where(commas.index[0])} has {commas.iloc[0]!r}, but other numbers there "
                    "have "
                    "a decimal point; use one decimal mark throughout"
                )
            text = text.str.replace(".", "", regex=False).str.replace(",", ".")
        elif len(points) or commas.str.count(",").max() > 1 or cells.attrs.get("decimal") == ".":
            text = text.str.replace(",", "")
        elif cells.attrs.get("decimal") == ",":
            text = text.str.replace(",", ".")
        else:
            raise GreenupError(
                f"{where(commas.index[0])} has {commas.iloc[0]!r}, where the comma could mark "
                "decimals or thousands; save the numbers without thousands separators, with points"
            )
    numbers = pd.to_numeric(text, errors="coerce")
    if (bad := numbers.isna() & (text != "nan")).any():
        label = bad.idxmax()
        raise GreenupError(f"{where(label)} has {cells[label]!r}; give a number, or leave it empty")
    return numbers.astype(float)


def parse_dates(cells: pd.Series, where: Where, order: str | None, option: str) -> pd.Series:
    """Dates, with any clock time as written. `order` is "dmy" or "mdy", and `option` sets it."""
    if order not in (None, "dmy", "mdy"):
        raise GreenupError(f"the date order is {order!r}; set {option}")
    if (stamps := _iso_stamps(cells)) is not None:
        return stamps
    codes, spellings = pd.factorize(cells.str.lower())
    text = pd.Series(spellings, dtype=object).map(_without_month_names)
    parts = pd.DataFrame(np.nan, text.index, range(7), object)
    for pattern in _YEAR_FIRST, _COMPACT:
        parts = parts.combine_first(text.str.extract(f"^{pattern}$").astype(object))

    def first_use(spelling: int) -> str:
        label = cells.index[np.argmax(codes == spelling)]
        return f"{where(label)} has {cells[label]!r}"

    late = text[parts[0].isna()].str.extract(f"^{_YEAR_LAST}$").dropna(subset=0)
    if len(late):
        first, second, year = (late[k].astype(int) for k in (0, 2, 3))
        order = order or _day_order(first, second, late[1])
        if order is None:
            place = first_use((first != second).idxmax())
            raise GreenupError(f"{place}, where the day or the month could be first; set {option}")
        day, month = (first, second) if order == "dmy" else (second, first)
        year = year.mask(year < 70, year + 2000).mask((year >= 70) & (year < 100), year + 1900)
        parts.loc[late.index] = np.column_stack([year, month, day, late[[4, 5, 6, 7]]])

    dates = _assemble(parts)
    ordinal = text[parts[0].isna()].str.extract(f"^{_ORDINAL}$").dropna()
    dates[ordinal.index] = pd.to_datetime(ordinal[0] + ordinal[1], format="%Y%j", errors="coerce")
    serial = text[text.str.fullmatch(r"[2-6]\d{4}(\.\d+)?")].astype(float)  # a spreadsheet's days
    dates[serial.index] = pd.Timestamp(1899, 12, 30) + pd.to_timedelta(serial, "D").dt.round("s")
    if (bad := ~dates.dt.year.between(1800, 2200)).any():
        raise GreenupError(f"{first_use(bad.idxmax())}; give a date such as 2001-12-31")
    return pd.Series(dates.to_numpy()[codes], cells.index)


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


def _without_month_names(text: str) -> str:
    named = re.search(rf"({'|'.join(_MONTHS)})[a-z]*\.?", text)
    numbers = (
        re.match(r"\D*(\d+)\D+(\d+)(.*)", text[: named.start()] + " " + text[named.end() :])
        if named
        else None
    )
    if not named or not numbers:
        return text
    day, year = (numbers[2], numbers[1]) if len(numbers[1]) == 4 else (numbers[1], numbers[2])
    year = year if len(year) != 2 else ("20" if year < "70" else "19") + year
    return f"{year}-{_MONTHS.index(named[1]) + 1}-{day}{numbers[3]}"


def _day_order(first: pd.Series, second: pd.Series, separator: pd.Series) -> str | None:
    if (first > 12).any() or (first == second).all():
        return "dmy"
    if (second > 12).any():
        return "mdy"
    return "dmy" if (separator == ".").all() else None  # no one writes month.day.year


def _assemble(parts: pd.DataFrame) -> pd.Series:
    year, month, day, hour, minute, second = (pd.to_numeric(parts[k]) for k in range(6))
    half = parts[6].fillna("")
    hour = hour.mask(half != "", hour % 12 + 12 * (half == "pm")).fillna(0)
    valid = year.between(1800, 2200) & ~((hour > 24) | (minute > 59) | (second > 60))
    stamp = (year * 10000 + month * 100 + day).where(valid, 0).astype(int).astype(str)
    dates = pd.to_datetime(stamp, format="%Y%m%d", errors="coerce").astype("M8[us]")
    seconds = 3600 * hour + 60 * minute.fillna(0) + second.fillna(0)
    return (dates + pd.to_timedelta(seconds, "s")).astype("M8[us]")
