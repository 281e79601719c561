"""Refuse to fit as one series what are several: sites or variables under a name unknown to us."""

import re

import numpy as np
import pandas as pd

from greenup.errors import GreenupError, listed
from greenup.inputs import plausibility
from greenup.inputs.tables import names
from greenup.inputs.tables.table import Table, argument

_SATELLITES = re.compile(
    r"(?i)terra|aqua|modis|viirs|landsat.*|sentinel.*|(m[oyc]d|vnp|vj\d|hls).*|[ls]30|s2[a-d]?"
    r"|l[ctoe]0?[4-9].*|l[5789]|oli.?2?|etm\+?|tm|msi|t\d\d[a-z]{3}"
)
_LEAST_ROWS = 5  # for a series


def require_one_series(table: Table, rows: pd.DataFrame, values: pd.Series) -> None:
    """`values` are NaN where they are not clear; `rows` have their `site` and stated `date`."""
    if (cells := table.cells[values.notna()]).empty:
        return
    views = [c for c in cells if names.is_satellite(c) or _names_satellites(cells[c])]
    seen = rows.loc[cells.index, ["site", "date"]].assign(value=values)
    seen["view"] = cells.groupby(views).ngroup() if views else 0
    seen = seen.drop_duplicates()
    if (shared := seen.groupby(["site", "date"])["view"].nunique() > 1).any():
        table.note(f"{shared.sum():,} date(s) have several satellites or scenes; all are used")
    for column in table.unused:
        if column in cells and column not in views and _separates(seen, cells[column][seen.index]):
            raise GreenupError(_several(table, column))
    repeated = seen[seen.duplicated(["site", "view", "date"], keep=False)]
    count = 0
    for (site, _), own in seen[seen["site"].isin(repeated["site"])].groupby(["site", "view"]):
        # Values at other times of the day may differ as they like.
        own = own[own["date"] == own.groupby(own["date"].dt.floor("D"))["date"].transform("min")]
        dates, numbers = own["date"].to_numpy(), own["value"].to_numpy()
        days, total = plausibility.conflicting_dates(dates, numbers)
        count += len(days)
        spread = own.groupby("date")["value"].agg(np.ptp) if len(days) > total / 2 else None
        # Cloud that no flag shows parts two satellites at random; two places differ steadily.
        if spread is not None and (len(days) > 0.9 * total or spread.rank().autocorr() > 0.3):
            remedy = (
                "name the column that tells them apart with --column site=NAME, or add one called "
                "site, or satellite if they are views of one place"
            )
            plausibility.require_one_series(dates, numbers, f"{table.name}, site {site}", remedy)
    if count:
        table.note(f"{count:,} date(s) have values that disagree; all are used")


def _names_satellites(cells: pd.Series) -> bool:
    is_first = _SATELLITES.fullmatch(cells.iloc[0])  # spares the search of a column of numbers
    return bool(is_first) and all(map(_SATELLITES.fullmatch, cells.unique()))


def _separates(seen: pd.DataFrame, labels: pd.Series) -> bool:
    """Whether the labels part a site's rows into series that run over the same time."""
    if not 1 < labels.nunique() <= len(labels) / _LEAST_ROWS:
        return False
    keys, labelled = ["site", "view", "date"], seen.assign(label=labels)
    if labelled.groupby("site")["label"].nunique().max() == 1:
        return False
    twice, still = (
        labelled.duplicated(k).groupby(seen["site"]).sum() for k in (keys, [*keys, "label"])
    )
    is_common = twice >= np.maximum(_LEAST_ROWS, seen.groupby("site").size() / 4)
    if (is_common & (still <= twice / 10)).any():
        return True
    # On different dates, they show as blocks of rows, each of which starts the time anew.
    series = labelled.groupby(["site", "view", "label"])
    if (series.ngroup().diff() != 0).sum() > series.ngroups:
        return False
    spans = series["date"].agg(["min", "max", "size"]).query(f"size >= {2 * _LEAST_ROWS}")
    length, by_site = (
        (spans["max"] - spans["min"]).groupby(level=[0, 1]),
        spans.groupby(level=[0, 1]),
    )
    return bool((length.sum() > 1.5 * (by_site["max"].max() - by_site["min"].min())).any())


def _several(table: Table, column: str) -> str:
    name, kinds = table.spelt(column), table.cells[column].unique()
    sites = [table.spelt(c) for c, role in table.account.roles.items() if role == "site"]
    site, kept, view = map(
        argument, (f"site={'+'.join([*sites, name])}", f"{name}={kinds[0]}", f"satellite={name}")
    )
    return (
        f"{table.name} has a series for each {name} ({listed(kinds, 3)}); keep them apart with "
        f"--column {site}, take one with --select {kept}, or fit them as one with --column {view}"
    )
