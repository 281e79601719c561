"""Numbers, however a table spells them. What could be read two ways is refused."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from greenup.errors import GreenupError, shortened

Where = Callable[[int], str]  # names the place of a value, given its label

MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nd", "-", "--", ".", "?", "#nv"}
MISSING |= {"#div/0!", "#num!"}  # a spreadsheet's index of empty bands
_FILL_NUMBERS = (-999.0, -9999.0, -99999.0, -6999.0)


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
                    "have a decimal point; use one decimal mark throughout"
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
        raise GreenupError(
            f"{where(label)} has {shortened(cells[label])!r}; give a number, or leave it empty"
        )
    return numbers.astype(float)
