"""Dates in file names."""

import calendar
import datetime
import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

_ANYWHERE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)(?:([-_.]?)(\d\d)\2(\d\d)|[-_]?(\d{3}))(?!\d)", re.ASCII
)


@lru_cache(maxsize=32768)
def day_of_year(year: int, day: int) -> np.datetime64 | None:
    if not (1972 <= year <= 2200 and 1 <= day <= 365 + calendar.isleap(year)):
        return None
    return np.datetime64(f"{year}-01-01") + np.timedelta64(day - 1, "D")


def calendar_date(digits: str) -> np.datetime64 | None:
    """From YYYYMMDD."""
    try:
        date = datetime.date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))
    except ValueError:
        return None
    return np.datetime64(date) if 1972 <= date.year <= 2200 else None


def date_in(text: str) -> np.datetime64 | None:
    """The first date in a name, spelt as 2001-12-31, 20011231 or 2001365."""
    return next(dates_in(text), None)


def dates_in(text: str) -> Iterator[np.datetime64]:
    for found in _ANYWHERE.finditer(text):
        year, _, month, day, ordinal = found.groups()
        date = (
            day_of_year(int(year), int(ordinal)) if ordinal else calendar_date(year + month + day)
        )
        if date is not None:
            yield date
