"""From a table's numbers to physical values, with the check of plausibility."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs import plausibility
from greenup.inputs.tables import names
from greenup.inputs.tables.options import TableOptions
from greenup.inputs.tables.quantities import Measured
from greenup.inputs.tables.table import Table

_MODIS_FILLS = (32767, -28672, -3000)
_REFLECTANCE_FILLS = (-1000, -0.1, -32768, 65535)
_STORED = (1e-4, 0.0)  # scale and offset of MODIS, VIIRS, HLS and Sentinel-2
_COLLECTION_2 = (2.75e-5, -0.2)
_LEAST_IN_COLLECTION_2 = 7000  # its black is 7273
_PRODUCT_BAND = re.compile(r"sur_refl|_reflectance|sr_b\d|hls[ls]30|m[oy]d13|vnp13|_days_|monthly_")
_MOST_SITES = 200  # that are searched for a step in offset
_LOW, _HIGH = plausibility.QUANTITIES["reflectance"][1:]


def physical(
    table: Table,
    measured: Measured,
    rows: pd.DataFrame,
    clear: pd.Series,
    products: set[str],
    options: TableOptions,
) -> pd.DataFrame:
    """The layers, scaled, and NaN where they are fills or impossible.

    Only rows that are `clear` are judged: cloud and snow can be anything.
    """
    is_index = measured.quantity != "reflectance"
    quantity = measured.quantity if measured.quantity in plausibility.QUANTITIES else "index"
    fills = [*np.atleast_1d([] if options.nodata is None else options.nodata), *_MODIS_FILLS]
    is_fill = measured.layers.isin(fills if is_index else [*fills, *_REFLECTANCE_FILLS])
    if not is_index:  # as Earth Engine leaves masked pixels, before and after scaling
        is_fill.loc[measured.layers.isin([0, _COLLECTION_2[1]]).all(axis=1)] = True
    if count := int(is_fill.any(axis=1).sum()):
        table.note(f"{count:,} row(s) hold a number that stands for missing")
    layers = measured.layers.mask(is_fill)
    days = rows["date"].to_numpy().astype("M8[D]")
    sites = rows.reset_index().groupby("site").indices
    subjects = {n: f"{table.name}, column {table.spelt(c)}" for n, c in measured.columns.items()}

    if measured.quantity != "gpp":  # which comes as close to zero as it likes
        judged = layers.iloc[:, -1].where(clear).to_numpy()
        for site, own in sites.items():
            subject = subjects[layers.columns[-1]] + f", site {site}" * (len(sites) > 1)
            remedy = "bring them to one scale in the table"
            plausibility.require_one_scale(days[own], judged[own], quantity, subject, remedy)

    layers = _without_strays(table, layers, sites)
    scale, offset = _packing(table, measured, layers[clear], products, options)
    layers = layers * scale + offset + _stated_offset(table, rows["date"], options)
    if (scale, offset) != (1, 0):
        table.note(f"values are multiplied by {scale:g}" + f", plus {offset:g}" * bool(offset))
    if not is_index:
        _require_fractions(table, measured, layers[clear])
    elif quantity != "index" and _overshoots(layers["index"][clear], quantity):
        table.note(f"{table.spelt(measured.columns['index'])} often exceeds its range; it is kept")
        quantity = "index"

    remedy = "set --scale, or give each number that stands for missing with --nodata"
    # An index of unknown kind is judged by its spread, which is each site's own.
    groups = sites.values() if quantity == "index" else [np.arange(len(layers))]
    for name in layers:
        values, notes = layers[name].to_numpy(copy=True), []
        for own in groups:
            judged = np.where(clear.to_numpy()[own], values[own], np.nan)
            kept = plausibility.screen(judged, quantity, subjects[name], remedy)
            low, high = plausibility.possible_range(kept.values, quantity)
            others = np.where((values[own] >= low) & (values[own] <= high), values[own], np.nan)
            values[own] = np.where(clear.to_numpy()[own], kept.values, others)
            notes += [kept] * bool(kept.count)
        if len(notes) > 1:
            count, column = sum(kept.count for kept in notes), table.spelt(measured.columns[name])
            table.note(f"{column}: set aside {count:,} fills or impossible values")
        elif notes:
            table.note(notes[0].note.removeprefix(f"{table.name}, column "))
        layers[name] = values
    if not is_index:
        _require_one_offset(table, days, layers.where(clear), sites)
        if (layers["nir"] - layers["red"])[clear].quantile(0.9) < 0:
            table.note("red nearly always exceeds nir, as on water or snow; are they swapped?")
    return layers


def _without_strays(
    table: Table, layers: pd.DataFrame, sites: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Fractions among a site's stored whole numbers, too few to count as a step in scale."""
    values = layers.iloc[:, -1].to_numpy()
    is_fraction, is_stored = (
        (np.abs(values) < _HIGH) & (values % 1 > 0),
        (values > 100) & (values % 1 == 0),
    )
    strays = np.zeros(len(values), bool)
    for own in sites.values():
        strays[own] = is_fraction[own] & (is_stored[own].sum() > 4 * np.sum(values[own] % 1 > 0))
    if strays.any():
        table.note(f"set aside {strays.sum():,} fraction(s) among whole numbers")
    return layers.mask(np.broadcast_to(strays[:, None], layers.shape))


def _overshoots(values: pd.Series, quantity: str) -> bool:
    """A model's index may be too high by a little, which is no slip of scale and moves no date."""
    high = plausibility.QUANTITIES[quantity].high
    over = values[(values > high) & (values < 2 * high)]
    return (
        len(over) > plausibility.FEW * values.count()
        and over.nunique() > len(over) / 2
        and over.min() < 1.05 * high
    )


def _usual(values: pd.Series) -> float:
    """The median of what is neither zero nor a fill that keeps repeating."""
    values = values[values > 0].drop_duplicates()
    return float(values.median()) if len(values) else np.nan


def _is_fraction(values: pd.Series) -> bool:
    return not (_usual(values) > _HIGH or _usual(values) < 0.002)


def _packing(
    table: Table, measured: Measured, clear: pd.DataFrame, products: set[str], options: TableOptions
) -> tuple[float, float]:
    """The scale and offset: the user's, the file's, or those of the product that it is from."""
    column = list(measured.columns.values())[-1]
    name, last = table.own_name(column), clear.iloc[:, -1]
    is_product = bool(_PRODUCT_BAND.search(name))
    if "index" in clear:
        is_product = (is_product or "mod13" in products) and measured.quantity != "index"
        is_product |= "mod13" in products and _usual(last) <= 10000
        is_product &= measured.quantity not in ("gpp", "lai", "gcc", "ppi")
    else:
        is_product |= bool(products) or bool(re.fullmatch(f"b0?8a?{names.REDUCED}", name))
    # AppEEARS scales the values, though not the fills; Earth Engine scales nothing unless told to.
    own = (1.0, 0.0) if not (is_product and _usual(last) > 100) else _STORED
    is_landsat = "landsat" in products or name.startswith("sr_b")
    if "red" in clear and is_landsat and _usual(clear["red"]) > _LEAST_IN_COLLECTION_2:
        own = _COLLECTION_2
    elif name in table.scales and not (last % 1).any():
        own = table.scales[name], 0.0
    if options.scale is None:
        scale, offset = own
    elif not (np.isfinite(options.scale) and options.scale):
        raise GreenupError(f"--scale is {options.scale:g}; give a factor such as 0.0001")
    elif np.isclose(options.scale, own[0], 1e-3, 0):
        scale, offset = own
    else:
        scale, offset = options.scale, 0.0
        if (
            "red" in clear
            and is_product
            and not _is_fraction(last * scale)
            and _is_fraction(last * own[0])
        ):
            table.note("--scale would make the product's reflectance impossible, and is not used")
            scale, offset = own
    return scale, offset if options.offset is None else 0.0


def _stated_offset(table: Table, dates: pd.Series, options: TableOptions) -> np.ndarray:
    if options.offset is None and options.offset_from:
        raise GreenupError("--offset-from needs --offset, such as -0.1")
    since = options.offset_from
    if options.offset:
        table.note(
            f"{options.offset:g} is added after scaling" + f", from {since} on" * bool(since)
        )
    applies = (dates >= pd.Timestamp(since or dates.min())).to_numpy()
    return np.where(applies, options.offset or 0.0, 0.0)[:, None]


def _require_fractions(table: Table, measured: Measured, clear: pd.DataFrame) -> None:
    for name, column in measured.columns.items():
        if _is_fraction(clear[name]) or (
            name == "red" and _usual(clear[name]) < 0.002 and _is_fraction(clear["nir"])
        ):
            continue
        if any(_is_fraction(clear[band]) for band in clear) and _usual(clear[name]) > 10:
            raise GreenupError(f"{table.name} has red and nir on two scales; bring both to 0-1")
        if _usual(clear["red"]) > _LEAST_IN_COLLECTION_2:
            remedy = "--scale 0.0000275 --offset -0.2, if it is Landsat Collection 2"
        elif scale := plausibility.likely_scale(clear["nir"].to_numpy(), "reflectance"):
            scale = 1e-4 if scale < 0.01 else scale
            remedy = f"--scale {scale:g}" if scale < 1 else "--scale, or leave it out"
        else:
            remedy = "--scale"
        raise GreenupError(
            f"{table.name}: {table.spelt(column)} is around {_usual(clear[name]):.4g}, not 0-1; "
            f"set {remedy}"
        )


def _require_one_offset(
    table: Table, days: np.ndarray, layers: pd.DataFrame, sites: dict[str, np.ndarray]
) -> None:
    """A step that most sites share is the product's; one site's may be its land's."""
    red, nir = layers.to_numpy().T
    sample = list(sites.values())[:: len(sites) // _MOST_SITES + 1]
    steps = [s for own in sample if (s := plausibility.offset_step(days[own], red[own], nir[own]))]
    if not steps:
        return
    date = Counter(map(plausibility.offset_date, steps)).most_common(1)[0][0]
    step = next(step for step in steps if plausibility.offset_date(step) == date)
    spanning = sum(days[own].min() < date <= days[own].max() for own in sample)
    remedy = f"--offset {-step.size:g} --offset-from {date}"
    if len(steps) > spanning / 3:
        raise GreenupError(f"{table.name}: {plausibility.describe_offset(step)}; give {remedy}")
    table.note(
        f"at {len(steps)} site(s), {plausibility.describe_offset(step)}; if the land did "
        f"not change, give {remedy}"
    )
