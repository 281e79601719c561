"""Which columns of a table hold the series: red and NIR, or a ready-made index."""

import re
from typing import NamedTuple

import pandas as pd

from greenup.errors import GreenupError, listed
from greenup.inputs.plausibility import index_named
from greenup.inputs.sensors.landsat import bands_of
from greenup.inputs.tables import names
from greenup.inputs.tables.options import TableOptions
from greenup.inputs.tables.table import Table, argument
from greenup.inputs.text.values import is_missing

_SPACECRAFT = r"(?i)landsat[_ -]?0?([4-9])|(?<![a-z])L[TECO]?0?([4-9])(?:[_\d]|$)"
_HLS = {"red": ("s30.*_b0?4", "l30.*_b0?4"), "nir": ("s30.*_b8a", "l30.*_b0?5")}


class Measured(NamedTuple):
    """The numbers as the file has them."""

    layers: pd.DataFrame  # `red` and `nir`, or `index`
    columns: dict[str, str]  # by layer, the first column that it is from
    quantity: str  # "reflectance", an index's name, or "index" for one of unknown kind


def read_measured(table: Table, options: TableOptions) -> Measured:
    """What the user named comes first, then reflectance, from which any index can be made."""
    given = [ours for ours in options.renames if ours in table.cells]
    named = [ours for ours in given if ours == "index" or ours in names.INDICES]
    wanted = options.wanted if options.wanted in names.INDICES else None
    if named and not ({"red", "nir"} & set(given) and named != ["index"]):
        choices = {("index" if len(named) == 1 else ours): ours for ours in named}
        return _ready_made(table, choices.get(wanted or "", named[0]))
    indices = _indices(table, wanted)
    if wanted in names.ONLY_READY_MADE and wanted in indices:
        return _ready_made(table, indices[wanted])
    has_usual = any(name not in ("gcc", "lai", "gpp") for name in indices)
    lacks_wanted = options.insists and wanted not in indices
    # Bare numbers such as B4 and B8 say less than the name of an index does.
    may_guess = not has_usual or lacks_wanted or bool({"red", "nir"} & set(given))
    if wanted not in names.ONLY_READY_MADE and (bands := _reflectance(table, may_guess)):
        return bands
    if not indices and (column := table.find(*names.VALUE)):
        indices = {"index": column}
    if not indices:
        raise GreenupError(
            f"{table.name} has no red and nir columns, and no index, among {table.columns_found}; "
            "name them, as in --column red=B4 --column nir=B5, or --column index=NAME; if each "
            'column is a site, give --column "index=*"'
        )
    if "index" in indices and not options.insists and wanted != "gpp":
        wanted = "index"
    column = indices.get(wanted or "") or next(iter(indices.values()))
    if lacks_wanted and "index" not in indices:
        raise GreenupError(
            f"{table.name} has {listed(map(table.spelt, indices.values()))}, not {options.wanted}, "
            f"and no red and nir to make it from; give --index {next(iter(indices))}, or name the "
            "column with --column index=NAME"
        )
    return _ready_made(table, column)


def _has_values(table: Table, column: str) -> bool:
    return not is_missing(table.cells[column].drop_duplicates()).all()


def _indices(table: Table, wanted: str | None) -> dict[str, str]:
    """By index, its column; the preferred first."""
    found, empty = dict[str, str](), dict[str, str]()
    for name, patterns in names.INDICES.items():
        for pattern in patterns:
            columns = [c for c in table.cells if re.fullmatch(pattern, c) and not names.is_flag(c)]
            filled = [column for column in columns if _has_values(table, column)]
            if len(filled) > 1 and (name == wanted or not found):
                raise table.undecided("index", filled)
            if filled:
                found[name] = filled[0]
                break
            if columns:
                empty.setdefault(name, columns[0])
    if "index" in table.cells and not _counts_rows(table, has_other=bool(found)):
        found = {"index": "index"} | found
    return found or empty


def _counts_rows(table: Table, has_other: bool) -> bool:
    """pandas saves its row labels under the name `index`."""
    numbers = pd.to_numeric(table.cells["index"], errors="coerce")
    if not (numbers % 1 == 0).all():
        return has_other and not table.cells["index"].str.contains(r"^-?\d*[.,]?\d+$").any()
    rises = (numbers.diff() > 0).mean() > 0.85 and numbers.diff().median() < 3
    is_shuffled = numbers.is_unique and numbers.max() - numbers.min() < 2 * len(numbers)
    return has_other or (len(numbers) > 9 and (rises or is_shuffled))


def _ready_made(table: Table, column: str) -> Measured:
    kinds = (
        n
        for n, patterns in names.INDICES.items()
        for name in (column, table.own_name(column))
        if re.fullmatch("|".join(patterns), name)
    )
    quantity = next(kinds, index_named(table.own_name(column)))
    table.use(column, "index")
    values = table.numbers(column)
    if outliers := table.take("outlier flag", f"outlierflag_{re.escape(table.own_name(column))}"):
        values = values.mask(table.numbers(outliers) == 1)
    return Measured(values.to_frame("index"), {"index": column}, quantity)


def _reflectance(table: Table, may_guess: bool) -> Measured | None:
    sources = {role: _sources(table, role, may_guess) for role in ("red", "nir")}
    if not all(any(_has_values(table, c) for c in own) for own in sources.values()):
        if may_guess and all(sources.values()):
            raise GreenupError(f"{table.name} has no numbers for red and nir; check the export")
        return None
    layers = pd.DataFrame(float("nan"), table.cells.index, ["red", "nir"])
    saturation = table.take("saturation", "qa_radsat")
    for role, own in sources.items():
        for column, rows in own.items():
            values = table.numbers(column).where(rows)
            if saturation and (band := re.search(r"b(\d)$", table.own_name(column))):
                bits = table.numbers(saturation).fillna(0) // 2 ** (int(band[1]) - 1)
                values = values.mask(bits % 2 == 1)
            layers[role] = layers[role].fillna(values)
            is_both = table.account.roles.get(column) == "red" and role == "nir"
            table.use(column, "red or nir, by satellite" if is_both else role)
    if len(layers.dropna()) > 2 and layers["red"].equals(layers["nir"]):
        raise GreenupError(f"{table.name} has the same numbers for red and nir; check --column")
    return Measured(layers, {role: next(iter(own)) for role, own in sources.items()}, "reflectance")


def _sources(table: Table, role: str, may_guess: bool) -> dict[str, pd.Series]:
    """The columns that hold a band, each with the rows for which it does."""
    every = pd.Series(True, table.cells.index)
    if column := table.find(*names.BANDS[role]):
        return {column: every}
    spelt = {table.own_name(column): column for column in table.cells}
    if "sr_b4" in spelt and (may_guess or "qa_pixel" in spelt):
        return _landsat(table, role, "sr_b", spelt)
    if not may_guess:
        return {}
    if hls := [column for p in _HLS[role] if (column := table.find(f".*hls{p}", ours=role))]:
        return dict.fromkeys(hls, every)
    patterns = [names.SUMMED_BANDS[role]]
    has = {re.sub("^b0", "b", name) for name in table.header}
    if "fmask" in has and ("b8a" in has or table.numbers("fmask").between(5, 254).any()):
        patterns += ["b0?4"] if role == "red" else ["b8a", "b0?5", "b0?8"]
    elif has & {"scl", "qa60", "b8a", "b12"} or not has & {
        "b5",
        "qa_pixel",
        "pixel_qa",
        "spacecraft_id",
    }:
        patterns += ["b0?4"] if role == "red" else ["b0?8", "b8a"]  # Landsat's B8 is panchromatic
    elif "b4" in spelt and "pixel_qa" in spelt:
        return _landsat(table, role, "b", spelt)
    return {column: every} if (column := table.find(*patterns, ours=role)) else {}


def _landsat(table: Table, role: str, prefix: str, spelt: dict[str, str]) -> dict[str, pd.Series]:
    hints = "spacecraft_id|satellite|sensor|landsat_(product|scene)_id|system_index|scene|id"
    for column in (c for c in table.cells if re.fullmatch(hints, c)):
        satellite = table.cells[column].str.extract(_SPACECRAFT).bfill(axis=1)[0]
        if satellite.notna().all():
            break
    else:
        red, nir = (argument(f"{r}={prefix.upper()}{n}") for r, n in bands_of(8).items())
        raise GreenupError(
            f"{table.name} does not say which Landsat each row is from, and their bands differ; "
            f"export SPACECRAFT_ID too, or for Landsat 8 and 9 give --column {red} --column {nir}"
        )
    table.account.roles.setdefault(column, "satellite")
    band = satellite.map({n: f"{prefix}{bands_of(int(n))[role]}" for n in satellite.unique()})
    for name in set(band) - set(spelt):
        raise GreenupError(
            f"{table.name} has no {name.upper()}, which Landsat {satellite[band == name].iloc[0]} "
            "needs; export it too"
        )
    return {spelt[name]: band == name for name in sorted(set(band))}
