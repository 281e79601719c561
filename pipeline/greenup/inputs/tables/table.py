"""One reader for every table: delimited text or a workbook, with the header found by its names."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.text.decoding import decode, read_bytes
from greenup.inputs.text.values import is_missing, parse_dates, parse_numbers
from greenup.store.files import Location

HEADER_WITHIN = 60  # lines
_DELIMITERS = (",", ";", "\t", "|", " ")
_MOST_WORKBOOK_BYTES = 2 << 30  # unpacked
Row = tuple[int, list[str]]  # the line number, and the cells


def plain(name: str) -> str:
    """A column's name without case, spacing, punctuation or a unit in brackets."""
    name = re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", name.strip()) or name
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


@dataclass(frozen=True)
class Table:
    name: str
    cells: pd.DataFrame  # text, by line number and plain column name
    decimal: str | None = None  # the decimal mark, where the file shows it
    has_option: bool = True  # whether --column can name its columns

    def find(self, *patterns: str) -> str | None:
        """The column that matches the first pattern that any column matches."""
        for pattern in patterns:
            matches = [name for name in self.cells if re.fullmatch(pattern, name)]
            if len(matches) > 1:
                raise GreenupError(
                    f"{self.name} has the columns {' and '.join(matches[:2])}, and either could be "
                    "meant; remove one" + ", or choose with --column" * self.has_option
                )
            if matches:
                return matches[0]
        return None

    def place(self, column: str) -> Callable[[int], str]:
        return lambda line: f"{self.name}, line {line}, column {column}"

    def numbers(self, column: str, under_1000: bool = False) -> pd.Series:
        """With `under_1000`, the quantity is too small for a point in it to mark thousands."""
        cells = self.cells[column]
        if self.decimal == "," and not under_1000:
            cells = self._ungrouped(column)
        cells.attrs["decimal"] = self.decimal
        return parse_numbers(cells, self.place(column))

    def _ungrouped(self, column: str) -> pd.Series:
        """Beside decimal commas, 1.100 is eleven hundred, even in a column of whole numbers."""
        cells = self.cells[column]
        points = cells[cells.str.contains(".", regex=False) & ~is_missing(cells)]
        if points.empty or not points.str.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+").all():
            return cells
        if not self.cells.stack().str.fullmatch(r"-?[\d.]+,\d+").any():
            raise GreenupError(
                f"{self.place(column)(points.index[0])} has {points.iloc[0]!r}, where the point "
                "could mark decimals or thousands; save the table with commas between the columns"
            )
        return cells.str.replace(r"(?<=\d)\.", "", regex=True)

    def dates(self, column: str, order: str | None) -> pd.Series:
        return parse_dates(self.cells[column], self.place(column), order, "--date-order dmy or mdy")

    def without_blank(self, column: str) -> "Table":
        return replace(self, cells=self.cells[~is_missing(self.cells[column])])


def read_table(path: Location, key: Sequence[str], renames: Mapping[str, str] | None = {}) -> Table:
    """Read a table whose header has a column that matches one of the `key` patterns.

    `renames` maps our name of a column to the file's; it is None where no option can set it.
    """
    name, has_option, renames = str(path), renames is not None, renames or {}
    theirs = {plain(their): ours for ours, their in renames.items()}
    wanted = re.compile("|".join(key))

    def names_in(cells: list[str]) -> list[str]:
        names = [plain(cell) for cell in cells]
        return [theirs.get(n, f"unused_{n}" if n in renames else n) for n in names]

    def header_of(rows: Iterable[Row]) -> Row | None:
        named = ((line, names_in(cells)) for line, cells in islice(rows, HEADER_WITHIN))
        found = [row for row in named if any(map(wanted.fullmatch, row[1]))]
        return max(found, key=lambda row: sum(map(bool, row[1])), default=None)

    try:
        headers = [(header_of(rows()), label, rows) for label, rows in readings(path)]
        # Titles and wrong delimiters give fewer names. Spaces count only where nothing else splits.
        usable = [(h, label, rows) for h, label, rows in headers if h and sum(map(bool, h[1])) > 1]
        if not usable:
            example = re.sub(r"\W", "", key[0])
            raise GreenupError(
                f"{name} has no header with a `{example}` column in its first {HEADER_WITHIN} "
                "lines; add one" + f", or name the column with --column {example}=NAME" * has_option
            )
        (start, names), label, rows = max(usable, key=lambda u: (u[1] != " ", len(set(u[0][1]))))
        body = [row for row in rows() if row[0] > start]
    except csv.Error as error:
        raise GreenupError(f"{name} is not a table ({error}); check its quotation marks") from None
    if absent := [their for ours, their in renames.items() if ours not in names]:
        raise GreenupError(f"{name} has no column {absent[0]!r}; check the spelling after --column")
    cells = _tidy(name, names, body, names_in)
    return Table(name, cells, decimal_mark(cells, label), has_option)


def readings(path: Location) -> list[tuple[str, Callable[[], Iterable[Row]]]]:
    """Each way to split a file into rows: by one of the delimiters, or as one of its sheets."""
    raw, name = read_bytes(path), str(path)
    return _sheets(raw, name) if raw.startswith(b"PK\3\4") else _splittings(decode(raw, name))


def _splittings(text: str) -> list[tuple[str, Callable[[], Iterable[Row]]]]:
    def splitting(delimiter: str) -> Callable[[], Iterable[Row]]:
        def rows() -> Iterable[Row]:
            reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
            return ((reader.line_num, cells) for cells in reader)

        return rows

    return [(delimiter, splitting(delimiter)) for delimiter in _DELIMITERS]


def _sheets(raw: bytes, name: str) -> list[tuple[str, Callable[[], Iterable[Row]]]]:
    from openpyxl import load_workbook

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).filelist)
            > _MOST_WORKBOOK_BYTES
        ):
            raise ValueError("it unpacks to over 2 GiB")
        sheets = [
            [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
            for sheet in load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets
        ]
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise GreenupError(f"{name} is not a readable workbook ({error}); save it as CSV") from None

    def numbered(sheet: list[list[str]]) -> Callable[[], Iterable[Row]]:
        return lambda: enumerate(sheet, 1)

    return [("sheet", numbered(sheet)) for sheet in sheets]


def _tidy(
    name: str, names: list[str], body: list[Row], names_in: Callable[[list[str]], list[str]]
) -> pd.DataFrame:
    """The rows of data: not blank lines, comments, or the header again."""
    width, lines, kept = len(names), [], []
    named = [k for k, column in enumerate(names) if column]
    header_starts = set()
    for line, cells in body:
        cells = [cell.strip() for cell in cells]
        if not any(cells) or (cells[0].startswith("#") and not any(cells[len(cells) // 2 + 1 :])):
            continue
        probe = cells[named[0]] if len(cells) > named[0] else ""
        if probe not in header_starts and probe[:1].isalpha():
            if names_in(cells)[: named[-1] + 1] == names[: named[-1] + 1]:
                continue
            if names_in([probe])[0] != names[named[0]]:
                header_starts.add(probe)
        if any(cells[named[-1] + 1 :]):
            raise GreenupError(
                f"{name}, line {line} has more cells than the header; quote values that hold the "
                "separator, or save with semicolons"
            )
        lines.append(line)
        kept.append(cells[:width] + [""] * (width - len(cells)))
    if not kept:
        raise GreenupError(f"{name} has a header but no rows; check that the export finished")
    frame = pd.DataFrame(kept, lines, dtype=object).iloc[:, named]
    frame.columns = pd.Index([names[k] for k in named])
    for twin in frame.columns[frame.columns.duplicated()]:
        if frame[twin].nunique(axis=1).max() > 1:
            raise GreenupError(f"{name} has two different columns named {twin}; remove one")
    return frame.loc[:, ~frame.columns.duplicated()]


def decimal_mark(cells: pd.DataFrame, delimiter: str) -> str | None:
    sample = cells.head(2000).stack()
    for mark in ",.":  # no thousands group follows a lone 0, or has other than three digits
        if sample.str.fullmatch(rf"-?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}}))").any():
            return mark
    return "," if delimiter == ";" else None
