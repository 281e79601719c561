"""TIMESAT's ASCII series: a line of three counts, then one series per line, with no dates."""

import re

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.tables.table import Table

_COUNTS = re.compile(r"\s*(\d{1,3})[ \t]+(\d{1,3})[ \t]+(\d{1,9})[ \t]*\n", re.ASCII)
_COMPOSITE_DAYS = {23: 16, 46: 8, 73: 5}


def is_series(text: str) -> bool:
    return bool(_COUNTS.match(text))


def read_series(text: str, name: str, first_year: int | None) -> Table:
    """Columns `site`, `date` and `index`. Each value is dated at the start of its period."""
    counts = _COUNTS.match(text)
    assert counts
    years, per_year, sites = map(int, counts.groups())
    words = text[counts.end() :].split()
    if not words or len(words) != years * per_year * sites:
        raise GreenupError(
            f"{name} has {len(words)} values, but its first line promises {years} × {per_year} × "
            f"{sites}; mend that line"
        )
    if first_year is None or not 1900 <= first_year <= 2100 or first_year + years > 2200:
        raise GreenupError(f"{name} is a TIMESAT series, which has no dates; set --first-year")
    days = np.arange(per_year) * _COMPOSITE_DAYS.get(per_year, 365 / per_year)
    new_years = (np.arange(first_year, first_year + years) - 1970).astype("M8[Y]")
    dates = (new_years[:, None] + (days * 86400).astype("m8[s]")).ravel()
    names = np.char.zfill(np.arange(1, sites + 1).astype(str), len(str(sites)))
    stamps = np.tile(np.char.replace(dates.astype(str), "T", " "), sites)
    cells = pd.DataFrame(
        {"site": np.repeat(names, len(dates)), "date": stamps, "index": words}, dtype=object
    )
    header = {"site": "each line", "date": "--first-year", "index": "TIMESAT's series"}
    return Table(name, cells, header=header, origin=lambda k: f"value {k + 1}")
