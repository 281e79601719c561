"""One reader for every table: the header is found by its names, and the rows under it are kept."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import pandas as pd

from greenup.errors import GreenupError, listed
from greenup.inputs.tables.containers import Contents, Reading, Row, open_table
from greenup.inputs.tables.names import OF_YEAR, is_within_year
from greenup.inputs.tables.table import SHEET, Table, any_of, plain
from greenup.inputs.text.values import MISSING
from greenup.store.files import Location

HEADER_WITHIN = 60  # lines, not counting comments and blank ones
MOST_CELLS = 30_000_000  # in the columns that are read
_MOST_COMMENTS = 2000
_NARROW = 40  # columns; of a wider table, only those that may be needed are read
_PER_SHEET = 10_000_000  # row labels
_DATED = re.compile(
    r"(?<!\d)(19|20)\d\d(_?\d\d_?\d\d|_?\d{3})(?!\d)|(?<!\d)\d\d?_\d\d?_\d\d|(19|20)\d\d_?[01]\d(?!\d)"
)
_REMARK = re.compile(r"#\s*([A-Za-z][\w ]*):+\s*([^,;\s][^,;]*)")


class Header(NamedTuple):
    reading: Reading
    line: int
    cells: list[str]

    @property
    def names(self) -> list[str]:
        return [plain(cell) for cell in self.cells]


def read_table(path: Location, key: Sequence[str], renames: Mapping[str, str] | None = {}) -> Table:
    """Read a table whose header has a column that matches one of the `key` patterns.

    `renames` maps our name of a column to the file's; it is None where no option can set it.
    """
    table = parse_table(open_table(path), str(path), key, renames)
    table.require(renames or {})
    return table


def parse_table(
    contents: Contents,
    name: str,
    key: Sequence[str],
    renames: Mapping[str, str] | None,
    known: Callable[[str], bool] | None = None,
    may_be_wide: bool = False,
) -> Table:
    """`known` tells the columns that the caller may need. A wide table has dates for names."""
    given = {plain(p) for theirs in (renames or {}).values() for p in (theirs, *theirs.split("+"))}
    is_key = any_of(key)
    keys = {plain(theirs) for ours, theirs in (renames or {}).items() if is_key(ours)}
    parts = {plain(theirs) for ours, theirs in (renames or {}).items() if is_within_year(ours)}

    def is_dated(column: str) -> bool:
        return may_be_wide and bool(_DATED.search(column))

    def is_year(column: str) -> bool:
        return may_be_wide and bool(re.fullmatch(OF_YEAR, column))

    def has_key(names: list[str]) -> bool:
        if sum(map(is_year, names)) > 1 and any(is_within_year(n) or n in parts for n in names):
            return True
        return any(is_key(n) or n in keys for n in names) or sum(map(is_dated, names)) > 5

    def is_known(column: str) -> bool:
        is_all = known is None or "" in given  # as by `--column index=*`
        is_wide = is_dated(column) or is_year(column)
        return is_all or column in given or is_wide or bool(known and known(column))

    found = [h for reading in contents.readings if (h := _header(reading, has_key))]
    if not found:
        raise _no_header(contents, name, key, renames is not None)

    def uses(header: Header) -> set[str]:
        return set(filter(is_known, filter(None, header.names)))

    # Titles and wrong delimiters give fewer names. Spaces count only where nothing else splits.
    best = max(found, key=lambda h: (h.reading.delimiter != " ", len(uses(h)), len(set(h.names))))
    alike = [h for h in found if h is best or (h.reading.sheet and uses(h) == uses(best))]
    table = _joined(name, alike, is_known, renames is not None, contents)
    used = [header.reading for header in alike]
    others = [r.sheet for r in contents.readings if r.sheet and r not in used and any(r.rows())]
    if others:
        table.note(
            f"sheets left out, whose columns differ from {best.reading.sheet}'s: " + listed(others)
        )
    return table.renamed(renames or {})


def _is_comment(cells: list[str]) -> bool:
    return cells[0].lstrip().startswith("#")


def _filled(reading: Reading) -> Iterator[Row]:
    return (row for row in reading.rows() if any(map(str.strip, row[1])))


def _header(reading: Reading, has_key: Callable[[list[str]], bool]) -> Header | None:
    top, lines = list[Row](), 0
    try:
        for row in islice(_filled(reading), _MOST_COMMENTS):
            top.append(row)
            if (lines := lines + (not _is_comment(row[1]))) > HEADER_WITHIN:
                break
    except GreenupError:  # a wrong delimiter can leave a quotation open
        if reading.sheet:
            raise
    best, most = None, 1
    for (line, cells), (_, below) in pairwise([*top, (0, [])]):
        if _is_comment(cells) and cells[0].strip() != "#":
            cells = [cells[0].lstrip("# "), *cells[1:]]
        elif _is_comment(cells) and reading.delimiter == " ":
            cells = cells[1:]
        elif reading.delimiter != " ":
            below = []
        # Prose splits too. A comment, or words between spaces, must fit the row below.
        width, under = (len(row) - (row[-1:] == [""]) for row in (cells, below))
        if below and (_is_comment(below) or under - width not in (0, 1)):
            continue
        # Only a header that is split by spaces can be all that a file holds.
        if not below and len(top) > 1 and line == top[-1][0] and reading.delimiter == " ":
            continue
        names = [plain(cell) for cell in cells]
        if (count := sum(map(bool, names))) > most and has_key(names):
            best, most = Header(reading, line, [cell.strip() for cell in cells]), count
    return best


def _no_header(contents: Contents, name: str, key: Sequence[str], has_option: bool) -> GreenupError:
    example = re.sub(r"\W", "", key[0])

    def is_words(names: list[str]) -> bool:
        words = sum(n[:1].isalpha() for n in names)
        years = sum(bool(re.fullmatch(r"(19|20)\d\d", n)) for n in names)
        return words > 0 and words + years * (years > 1) > sum(map(bool, names)) / 2

    found = [h for reading in contents.readings if (h := _header(reading, is_words))]
    if not found:
        return GreenupError(
            f"{name} has no header in its first {HEADER_WITHIN} lines; add a line that names the "
            f"columns, one of them `{example}`"
        )
    likely = max(found, key=lambda h: (h.reading.delimiter != " ", len(set(h.names))))
    remedy = f"name it with --column {example}=NAME" if has_option else "rename it, or add one"
    if has_option and example == "date" and "sos" in key:
        remedy += ", or observed dates with --column sos=NAME"
    return GreenupError(
        f"{name} has no header with a `{example}` column, only {listed(filter(None, likely.cells))}"
        f"; {remedy}"
    )


def _joined(
    name: str,
    headers: list[Header],
    is_known: Callable[[str], bool],
    has_option: bool,
    contents: Contents,
) -> Table:
    """The rows under these headers, which are one file's or those of a workbook's like sheets."""
    sheets = [header.reading.sheet for header in headers]
    parts, spelling, notes = [], dict[str, str](), list[str]()
    for k, header in enumerate(headers):
        part = _body(name, header, is_known, notes)
        if len(headers) > 1 and SHEET not in part:
            part[SHEET] = pd.Series(sheets[k], part.index, object)
        parts.append(part.set_axis(part.index + k * _PER_SHEET))
        spelling |= {n: cell for n, cell in zip(header.names, header.cells, strict=True) if n}
    cells = pd.concat(parts).fillna("") if len(parts) > 1 else parts[0]
    if cells.empty:
        raise GreenupError(f"{name} has a header but no rows; check that the export finished")

    def origin(label: int) -> str:
        sheet, line = divmod(label, _PER_SHEET) if len(headers) > 1 else (0, label)
        return f"sheet {sheets[sheet]}, line {line}" if sheets[sheet] else f"line {line}"

    top = islice(re.finditer(r".*\n", contents.text), headers[0].line - 1)
    remarks = {plain(m[1]): m[2].strip() for line in top if (m := _REMARK.match(line[0]))}
    spelling |= {column: column for column in cells if column not in spelling}
    mark = decimal_mark(cells, headers[0].reading.delimiter)
    table = Table(name, cells, mark, has_option, spelling, origin, contents.stem, remarks)
    table.account.notes += notes
    return table


def _body(
    name: str, header: Header, is_known: Callable[[str], bool], notes: list[str]
) -> pd.DataFrame:
    """The rows of data: not blank lines, comments, or the header again."""

    def rows() -> Iterator[Row]:
        for line, cells in _filled(header.reading):
            is_remark = _is_comment(cells) and not any(cells[len(cells) // 2 + 1 :])
            if line > header.line and not is_remark and not cells[0].startswith("```"):
                yield line, cells

    names, sample = header.names, [cells for _, cells in islice(rows(), 50)]
    if _has_row_names(names, sample) and not header.reading.sheet:
        names = ["", *names]
    named = [k for k, column in enumerate(names) if column]
    first, end = named[0], named[-1] + 1
    if len(named) > _NARROW:  # words may tell sites apart; other numbers are of no use
        words = {k for row in sample for k, c in enumerate(row) if re.match(r"(?!NA)[^\W\d]", c)}
        named = [k for k in named if is_known(names[k]) or k in words]
    lines, kept, header_starts, strays = [], [], set(), []
    for line, cells in rows():
        probe = cells[first].strip() if len(cells) > first else ""
        if probe not in header_starts and probe[:1].isalpha():
            if plain(probe) != names[first]:
                header_starts.add(probe)
            elif [plain(cell) for cell in cells[:end]] == names[:end]:
                continue
        if len(cells) > end and any(map(str.strip, cells[end:])):
            if not header.reading.sheet:
                raise GreenupError(
                    f"{name}, line {line} has more cells than the header; quote values that hold "
                    "the separator, or save with semicolons"
                )
            strays.append(str(line))
            if not any(cells[:end]):
                continue
        lines.append(line)
        kept.append([cells[k].strip() if k < len(cells) else "" for k in named])
        if len(kept) * len(named) > MOST_CELLS:
            raise GreenupError(f"{name} has over {MOST_CELLS:,} cells to read; split it by site")
    if len(kept) > 1 and _is_units(*kept[:2]):
        notes.append(f"line {lines[0]} is taken for units")
        del lines[0], kept[0]
    if len(kept) > 1 and plain(kept[-1][0]) in ("total", "sum") and kept[-1][0] != kept[-2][0]:
        notes.append(f"line {lines[-1]} is a total, and is left out")
        del lines[-1], kept[-1]
    if strays:
        notes.append(f"cells beyond the header are left out, in line {listed(strays, 3)}")
    frame = pd.DataFrame(kept, pd.Index(lines, int), [names[k] for k in named], dtype=object)
    for twin in frame.columns[frame.columns.duplicated()]:
        if frame[twin].nunique(axis=1).max() > 1 and is_known(twin):
            raise GreenupError(f"{name} has two different columns named {twin}; remove one")
    return frame.loc[:, ~frame.columns.duplicated()]


def _is_units(first: list[str], second: list[str]) -> bool:
    """A row without a number or a date, with words where the next has a number."""
    is_number = re.compile(r"[-+−]?[.,]?\d[\d.,:/ eET+-]*").fullmatch
    if any(is_number(cell) or re.search(r"\d{4}", cell) for cell in first):
        return False
    pairs = zip(first, second, strict=True)
    return any(unit.lower() not in MISSING and is_number(cell) for unit, cell in pairs)


def _has_row_names(names: list[str], rows: list[list[str]]) -> bool:
    """R's `write.table` numbers the rows, and gives that column no place in the header."""
    labels = {row[0] for row in rows if len(row) == len(names) + 1 and row[-1].strip()}
    return len(labels) == len(rows) > 0 and all(re.fullmatch(r"\d{1,6}", x) for x in labels)


def decimal_mark(cells: pd.DataFrame, delimiter: str | None) -> str | None:
    sample = pd.Series(cells.head(2000).to_numpy().ravel()[:100_000], dtype=object)
    for mark in ",.":  # no thousands group follows a lone 0, or has other than three digits
        if sample.str.fullmatch(rf"-?(0[{mark}]\d+|\d+[{mark}](\d\d?|\d{{4,}}))").any():
            return mark
    if sample.str.fullmatch(r"-?\d{1,3}(,\d{3})+\.\d+").any():
        return "."
    if "system_time_start" in cells and delimiter == ",":  # Earth Engine's charts group thousands
        return "."
    return "," if delimiter == ";" else None
