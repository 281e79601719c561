"""Monthly NAO and AO indices, in the layouts that NOAA's Climate Prediction Center uses."""

import re

from greenup.errors import GreenupError
from greenup.inputs.text.decoding import read_text
from greenup.store.files import Location

CIRCULATION = ("nao", "ao")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_index(path: Location) -> dict[tuple[int, int], float]:
    """Values by (year, month), from rows of `year month value`, or of a year and its months."""
    values: dict[tuple[int, int], float] = {}
    started, junk = False, []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        bare = line.replace(",", ".") if re.search(r"[;\t]", line) else line
        bare = re.sub(
            r"(?<=\d)-(?=9)", " -", re.sub(r"[,;\"|]", " ", bare)
        ).strip()  # -99.9 may touch
        is_row = re.match(r"(18|19|2\d)\d\d\s+[-+.\d]", bare)
        if not bare or bare.startswith("#") or not (started or is_row):
            continue  # a preamble, or the months' names
        started, months = True, _months(bare.split()) if is_row else None
        if months is None or any(values.get(key, value) != value for key, value in months.items()):
            junk.append((number, line.strip()[:40]))
        else:
            values |= months
    if junk:
        lines = ", ".join(str(number) for number, _ in junk[:5])
        raise GreenupError(
            f"{path}, line {lines}{' and more' if len(junk) > 5 else ''}: {junk[0][1]!r} is not a "
            "new year, month and value; remove the junk, or download the file again"
        )
    if not values:
        raise GreenupError(
            f"{path} has no rows of year, month and value; download the monthly index"
        )
    return {key: value for key, value in values.items() if abs(value) <= 90}


def _months(fields: list[str]) -> dict[tuple[int, int], float] | None:
    fields = ["-99.9" if field.lower() in ("na", "nan") else field for field in fields]
    if not all(re.fullmatch(_NUMBER, field) for field in fields) or len(fields) > 13:
        return None
    year = int(fields[0])
    if len(fields) <= 4 and fields[1].isdigit():
        month = int(fields[1])
        return {(year, month): float(fields[2])} if len(fields) == 3 and 1 <= month <= 12 else None
    return {(year, month): float(field) for month, field in enumerate(fields[1:], 1)}
