"""Observers' and cameras' tables, where a column says which phase each row's date is of."""

import re

import pandas as pd

from greenup.errors import GreenupError, listed
from greenup.inputs.tables import names
from greenup.inputs.tables.table import Table, argument, plain

# The preferred first. BBCH: leaves unfolded, separated, half unfolded, green tips, bud burst;
# then half the leaves coloured, and half fallen.
_BBCH = {"sos": ("11", "10", "13", "9", "7"), "eos": ("94", "95")}
# DWD: leaves unfold, shoots break, grassland greens, crops emerge; leaves colour, and fall.
_DWD = {"sos": ("4", "3", "1", "12"), "eos": ("31", "32")}
_WORDS = {
    "sos": (
        "sos",
        "start(_of_season)?",
        "rising",
        "green_?up",
        "leaf_?(out|unfolding)|(first_)?lea(f|ves)",
        "bud_?(burst|break)|breaking_leaf_buds",
    ),
    "eos": (
        "eos",
        "end(_of_season)?",
        "falling",
        "senescence|green_?down|(leaf_|autumn_)?colou?r(ing|ation|ed_leaves)?",
        "leaf_?fall|falling_leaves",
    ),
}
_DOUBTED_BY_DWD = (5, 7, 8)


def phase_column(table: Table) -> str | None:
    if column := table.find(*names.PHASE):
        return column
    for column in (c for c in table.cells if re.fullmatch(names.OTHER_PHASES[0], c)):
        if table.cells[column].str.match(r"[^\W\d]").all() and table.cells[column].nunique() < 30:
            return column
    return None


def rows_of_phase(
    table: Table, column: str, ends: list[str], is_named: bool
) -> dict[str, pd.Series]:
    """For the start and the end, the rows of the one phase that stands for it.

    With `is_named`, the user has said which of the two the dates are.
    """
    phases = table.cells[column].map(lambda cell: plain(re.sub(r"^0*(\d+?)(\.0)?$", r"\1", cell)))
    is_dwd = {"objekt_id", "jultag", "eintrittsdatum"} & set(map(table.own_name, table.header))
    is_bbch = table.own_name(column).startswith("bbch") or {"pep_id", "s_id", "gss_id"} & set(
        map(table.own_name, table.header)
    )
    codes, kinds = _DWD if is_dwd else _BBCH if is_bbch else _WORDS, phases.unique()
    chosen = {}
    for end in ends:
        matches = (kind for pattern in codes[end] for kind in kinds if re.fullmatch(pattern, kind))
        if kind := next(matches, kinds[0] if is_named and len(kinds) == 1 else None):
            chosen[end] = kind
    name = table.spelt(column)
    if not chosen and is_named and codes is _WORDS:  # it may be no phase at all, such as a slope's
        return dict.fromkeys(ends, phases.notna())
    if not chosen:
        dates = table.find(*names.DATE, *names.DAY_OF_YEAR, *names.DAY) or table.find(
            *names.OBSERVED
        )
        select = argument(f"{name}={table.cells[column].iloc[0]}")
        raise GreenupError(
            f"{table.name}: no {name} among {listed(table.cells[column].unique(), 8)} is known "
            f"as a season's start or end; choose one, as in --select {select} --column "
            f"{argument('sos=' + table.spelt(dates or 'NAME'))}"
        )
    table.use(column, "phase")
    meanings = " and ".join(f"{kind} as {end}" for end, kind in chosen.items())
    others = [kind for kind in kinds if kind not in chosen.values()]
    table.note(f"{name}: {meanings}" + f"; left out: {listed(others, 8)}" * bool(others))
    return {end: phases == kind for end, kind in chosen.items()}


def without_doubted(table: Table) -> Table:
    """Without dates that DWD doubts, and with those of one of PhenoCam's statistics."""
    if column := table.take("DWD's check", "eintrittsdatum_qb"):
        if (doubted := table.numbers(column).isin(_DOUBTED_BY_DWD)).any():
            table.note(f"{doubted.sum():,} date(s) that DWD doubts are left out")
        table = table.only(~doubted)
    if "gcc_value" in table.cells:
        kinds = table.cells["gcc_value"]
        kind = "gcc_90" if (kinds == "gcc_90").any() else kinds.iloc[0]
        table.use("gcc_value", "")
        table.note(f"dates are those of {kind}; --select gcc_value=NAME takes another")
        table = table.only(kinds == kind)
    return table
