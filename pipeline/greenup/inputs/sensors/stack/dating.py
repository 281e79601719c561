"""Each plane's date, and the middle of the period that it stands for."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Notices
from greenup.inputs.sensors.scenes import shared_folders
from greenup.inputs.sensors.source import Source
from greenup.inputs.sensors.stack.planes import Plane
from greenup.inputs.sensors.stack.stamps import (
    YEAR_LAST,
    Stamp,
    stamp_in,
    with_ranges,
    within_years,
)
from greenup.inputs.text.dates import parse_dates
from greenup.inputs.text.decoding import read_text

_COMPOSITES = {
    "month": r"(M[OY]D|VNP|VJ[12])13(A3|C2)|monthly",
    16: r"(M[OY]D|VNP|VJ[12])13(A1|A2|Q1|C1)|16[ _-]?days?",
    8: r"M[OYC]D(09[AQ]1|15A2H?|17A2H?)|VNP(09[AH]1|15A2H)",
}
_PRODUCT = re.compile(r"(?i)(M[OYC]D|VNP|VJ[12])\d\d[A-Z]{1,2}\d?H?")


def _folder(plane: Plane) -> str:
    return plane.layer.address.rsplit("/", 2)[-2]


def _order(texts: list[str], source: Source) -> str | None:
    """Whether the day or the month is first, in names that end with the year."""
    pairs = [(int(m[1]), int(m[2])) for text in texts if (m := YEAR_LAST.search(text))]
    fits = [o for k, o in enumerate(("mdy", "dmy")) if all(pair[k] <= 12 for pair in pairs)]
    return source.date_order or (fits[0] if len(fits) == 1 else None)


def _stamps(planes: list[Plane], source: Source) -> tuple[list[Stamp | None], str]:
    """From descriptions; or for a file's only plane, from its name or its folders'."""
    order = _order([text for p in planes for text in (p.label, p.stem, _folder(p))], source)
    stamps, counts = (
        [stamp_in(p.label, order) for p in planes],
        Counter(p.layer.address for p in planes),
    )
    single = [k for k, p in enumerate(planes) if not stamps[k] and counts[p.layer.address] == 1]
    if not single:
        return stamps, "the time axis" if planes[0].layer.name else "the bands' descriptions"
    folders = [planes[k].layer.address.rsplit("/", 1)[0] + "/" for k in single]
    # Folders that all files share may be named for anything, such as the day of the download.
    shared = max(shared_folders(folders) - 3, 0)
    in_names = [stamp_in(planes[k].stem, order) for k in single]
    in_folders = [_in_folders(folder.split("/")[shared:-1], order) for folder in folders]
    by_folder = len(set(in_names)) == 1 < len(set(in_folders))
    usable = len(set(in_folders)) > 1 or len(single) == 1
    for k, name, folder in zip(single, in_names, in_folders, strict=True):
        stamps[k] = folder if by_folder else name or (folder if usable else None)
    if not any(stamps[k] for k in single) and (
        found := within_years(
            [_folder(planes[k]) for k in single], [planes[k].stem for k in single]
        )
    ):
        for k, stamp in zip(single, found, strict=True):
            stamps[k] = stamp
        part = "months" if found[0].days else "days of the year"
        return stamps, f"the folders' years, and the files' names taken as {part}"
    return stamps, "the folders' names" if by_folder or not any(in_names) else "the files' names"


def _in_folders(names: list[str], order: str | None) -> Stamp | None:
    """From the innermost folder, or from nested ones such as 2016/01/31."""
    found = [stamp_in("_".join(names[k:]), order) for k in reversed(range(len(names)))]
    return next(filter(None, found), None)


def dated(planes: list[Plane], source: Source, notices: Notices, is_main: bool) -> list[Plane]:
    """The planes with their dates. Only the main role's are explained, and given periods."""
    stamps: Any
    if source.dates is not None:
        stamps, origin = [Stamp(date) for date in _from_list(planes, source)], source.dates.name
    else:
        stamps, origin = _stamps(planes, source)
    if None in stamps:
        raise _undated(planes[stamps.index(None)])
    planes = [p._replace(date=stamp.date) for p, stamp in zip(planes, stamps, strict=True)]
    if not is_main:
        return planes
    if "day_of_year" in source.layers or source.day_of_year:
        notices.explain("dates", f"from {origin}; each pixel counts on its own day of the year")
        return planes
    stamps, doubtful = with_ranges(stamps)
    if any(stamp.later and not stamp.days for stamp in stamps):
        origin += ", by the first of their two dates"
    on_steps = {n for n in _COMPOSITES if all(_is_on_step(plane.date, n) for plane in planes)}
    periods = [_period(p, s, source, on_steps) for p, s in zip(planes, stamps, strict=True)]
    meanings = list(dict.fromkeys(meaning for _, meaning in periods))
    notices.explain("dates", f"from {origin}; {', or '.join(meanings[:3])}")
    if not source.period and all(delay is None for delay, _ in periods):
        _suggest_period(np.unique([plane.date for plane in planes]), doubtful, notices)
    return [p._replace(delay=delay) for p, (delay, _) in zip(planes, periods, strict=True)]


def _undated(plane: Plane) -> GreenupError:
    address = plane.layer.address
    if YEAR_LAST.search(f"{plane.label} {plane.stem} {_folder(plane)}"):
        return GreenupError(
            f"in {address} the day or the month could be first; set source.date_order to dmy or mdy"
        )
    if plane.layer.info.bands == 1:
        return GreenupError(
            f"{address} has no date in its name or its folder's; leave it out, or set source.dates "
            "to a text file with a line for each file: its name, a comma and its date"
        )
    return GreenupError(
        f"{address} has no dates in its name or its bands' descriptions; set source.dates to a "
        "file with one per band, or source.layers if its bands are colours"
    )


def _is_on_step(date: np.datetime64, length: object) -> bool:
    """A date off the product's own steps has been moved already."""
    unit, step = ("M", 32) if length == "month" else ("Y", 8)
    return bool((date - date.astype(f"M8[{unit}]")).astype(int) % step == 0)


def _nearest_product(plane: Plane) -> str:
    """The product that the file is named for, or else one of the three folders above it."""
    names = [plane.name, *reversed(plane.layer.address.split("/")[-4:])]
    return next((found[0] for found in map(_PRODUCT.search, names) if found), "")


def _period(plane: Plane, stamp: Stamp, source: Source, on_steps: set) -> tuple[int | None, str]:
    """Days to the middle of the plane's period, and what its date means.

    A folder may hold other data than it is named for, so it counts only for the lengths in
    `on_steps`, which all dates fit.
    """
    month = plane.date.astype("M8[M]")
    days: Any = source.period
    reason = ""
    if not days and (delays := plane.layer.info.declared.delays) and source.dates is None:
        return delays[plane.band], "each counts at the middle of the period that the file gives"
    if not days:
        days, reason = stamp.days, ", as the name says,"
    for length, pattern in _COMPOSITES.items() if not days else ():
        names = f"{plane.stem} {plane.name} {_nearest_product(plane) if length in on_steps else ''}"
        if _is_on_step(plane.date, length) and (found := re.search(pattern, names, re.IGNORECASE)):
            days, reason = length, f", going by {found[0]} in the name,"
    if days == "month":
        middle = month + ((month + 1).astype("M8[D]") - month) // 2
        return int(
            (middle - plane.date).astype(int)
        ), f"each stands for its month{reason} and counts at the middle"
    if days and days != 1:
        return int(days) // 2, f"each starts {days} days{reason} and counts at their middle"
    return None, "each is the day of the observation"


def _suggest_period(dates: np.ndarray, named: int, notices: Notices) -> None:
    """`named` is the length of what may be ranges in the names, or 0."""
    in_month, in_year = ((dates - dates.astype(f"M8[{unit}]")).astype(int) for unit in "MY")
    step = int(np.median(np.diff(dates).astype(int))) if len(dates) >= 6 else 0
    period: int | str = 0
    if named:
        period = named
    elif step >= 28 and not in_month.any():
        period = "month"
    elif step in (8, 16) and not (in_year % 8).any():
        period = step
    elif step == 10 and np.isin(in_month, (0, 10, 20)).all():
        period = 10
    if period:
        notices.add(
            "the dates look like the first days of composites; if they are, seasons come early "
            f"until you set source.period: {period}. If they are not, set it to 1"
        )


def _from_list(planes: list[Plane], source: Source) -> list[np.datetime64]:
    """A date for each band of every file alike, for each plane in turn, or by the files' names."""
    files = {
        name.lower(): p.layer.address
        for p in planes
        for name in (p.stem, p.layer.address.rsplit("/", 1)[-1])
    }
    named, dates = _read_dates(source, files)
    counts = Counter(plane.layer.address for plane in planes)
    if named:
        by_file = dict(zip(named, dates, strict=True))
        if lacking := [address for address, n in counts.items() if address not in by_file or n > 1]:
            raise GreenupError(f"{source.dates} has no line for {lacking[0]}; give one per file")
        return [by_file[plane.layer.address] for plane in planes]
    if len(dates) == len(planes):
        return list(dates)
    if set(counts.values()) == {len(dates)}:
        return list(np.tile(dates, len(counts)))
    held = f"{planes[0].layer.address} has" if len(counts) == 1 else f"{len(counts)} files have"
    raise GreenupError(
        f"{held} {len(planes)} bands, but {source.dates} has {len(dates)} dates; give one date per "
        "band"
    )


def _read_dates(source: Source, files: dict[str, str]) -> tuple[list[str], np.ndarray]:
    """The addresses of the files that the lines name, if they name any, and the dates."""
    text = enumerate(read_text(source.dates).split("\n"), 1)
    lines = {n: bare for n, line in text if (bare := line.strip(" \t,;\"'")) and bare[0] != "#"}
    named: dict[int, tuple[str, str]] = {}
    for n, line in lines.items():
        parts = re.split(r"[,;\t]", line) if re.search(r"[,;\t]", line) else line.rsplit(" ", 1)
        cells = [part.strip(" \"'").replace("\\", "/") for part in parts]
        names = [cell.rsplit("/", 1)[-1].lower() for cell in cells]
        if (k := next((k for k, name in enumerate(names) if name in files), None)) is not None:
            others = [c for c in cells[k + 1 :] + cells[:k] if len(re.findall(r"\d", c)) >= 4]
            named |= {n: (files[names[k]], others[0])} if others else {}
    lines = {n: date for n, (_, date) in named.items()} or lines
    while lines and len(re.findall(r"\d", lines[min(lines)])) < 4:  # a title or a header
        del lines[min(lines)]
    if not lines:
        raise GreenupError(f"{source.dates} holds no dates; give one per line, such as 2001-12-31")
    column, option = pd.Series(lines, dtype=object), "source.date_order to dmy or mdy"
    dates = parse_dates(column, lambda n: f"{source.dates}, line {n}", source.date_order, option)
    return [named[n][0] for n in lines if named], dates.to_numpy().astype("M8[D]")
