"""The page's tables and methods for canopy products."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from greenup.canopy.fpar_stage import forest_classes
from greenup.canopy.physics.fpar import BEST, MOST_COST, ZENITH_STEP
from greenup.canopy.physics.optics import prosail_version
from greenup.canopy.physics.shoots import BASE_TEMPERATURE
from greenup.inputs.tables.write import as_given
from greenup.run.study import Fpar, Pigments
from greenup.stages.layout import Layout
from greenup.stages.summaries import table_path
from greenup.version import __version__

SECTIONS = {"fpar": "FPAR", "pigments": "Pigments and shadow"}
NAMES = {
    "direct": "Direct FPAR",
    "diffuse": "Diffuse FPAR",
    "total": "Total FPAR",
    "lai": "LAI",
    "apar": "APAR",
    "ndvi": "NDVI",
    "red_edge": "Red edge",
    "csr": "CSR",
    "pri": "PRI",
    "shadow": "Shadow fraction",
    "leaf_pri": "Leaf PRI",
}
MEASURE_NAMES = {
    "lue_measured": "Measured LUE",
    "lue_potential": "Potential LUE",
    "lue_weighted": "Weighted LUE",
    "photosynthesis": "Photosynthesis",
    "eps": "Epoxidation state",
}
_MOST_ROWS = 24


class PageTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    note: str
    labels: int = 1  # columns of text, before those of numbers


def read_result(layout: Layout, name: str) -> pd.DataFrame:
    with table_path(layout, name).open("rb") as stream:
        return pd.read_csv(stream, converters={"plot": as_given})


def with_values(dates: pd.DataFrame) -> pd.Series:
    """How many pixels of each date have the product's first values."""
    return dates.filter(regex="^n_(ok|open_canopy|no_shadow_fit|no_sun_angle)$").sum(axis=1)


def name_of(layout: Layout, variable: str) -> str:
    return NAMES[variable] + (" (TOA)" if layout.study.source.top_of_atmosphere else "")


def canopy_tables(layout: Layout) -> dict[str, list[PageTable]]:
    """By section."""
    tables = {SECTIONS[name]: _by_date(layout, name) for name in layout.study.canopy_products}
    if (settings := layout.study.pigments) and (settings.chambers or settings.xanthophylls):
        tables["Plots"] = [_regressions(layout)]
    return tables


def _cell(value: float, pattern: str = ".3f") -> str:
    return format(value, pattern).replace("-", "−") if np.isfinite(value) else "–"


def _by_date(layout: Layout, product: str) -> list[PageTable]:
    dates = read_result(layout, product)
    counts, variables = with_values(dates), [name for name in NAMES if name in dates]
    rows = [
        [dates["date"][k], f"{counts[k]:,}"]
        + [_cell(dates[name][k], ".0f" if name == "apar" else ".3f") for name in variables]
        for k in sorted(counts.nlargest(_MOST_ROWS).index)
    ]
    note = "Means over the pixels that have values."
    if len(rows) < len(dates):
        note += f" These dates have the most; tables/{product}.csv has them all."
    if "lai" in variables:
        note += " Reflectance hardly changes above an LAI of about 3, so higher ones are rough."
    if "apar" in variables:
        note += " APAR is in µmol m⁻² s⁻¹."
    if layout.study.source.top_of_atmosphere:
        note += " TOA: from reflectance at the top of the atmosphere."
    flags = dates.filter(regex="^n_(?!missing)").sum()
    shares = [f"{100 * count / max(flags.sum(), 1):.1f}" for count in flags]
    return [
        PageTable(["Date", "Pixels", *(name_of(layout, name) for name in variables)], rows, note),
        PageTable(
            ["Flag", *(name[2:].replace("_", " ") for name in flags.index)],
            [["% of observations", *shares]],
            "Why observations lack values, over all dates.",
        ),
    ]


def _regressions(layout: Layout) -> PageTable:
    lines = read_result(layout, "plot_regressions")
    measures = [name for name in MEASURE_NAMES if name in set(lines["measure"])]
    rows = []
    for (plot, index), own in lines.groupby(["plot", "index"], sort=False):
        cells = [
            f"{line.r2:.2f}{'*' * (line.p < 0.05)} ({line.n})" if np.isfinite(line.r2) else "–"
            for line in own.set_index("measure").loc[measures].itertuples()
        ]
        if set(cells) != {"–"}:
            rows.append([plot, name_of(layout, index), *cells])
    note = (
        "R², with the number of dates; a line takes three. A star marks p under 0.05, with no "
        "allowance for the number of tests. tables/plot_regressions.csv has every line."
    )
    header = ["Plot", "Index", *(MEASURE_NAMES[name] for name in measures)]
    return PageTable(header, rows[:_MOST_ROWS], note, labels=2)


def canopy_methods(layout: Layout) -> list[str]:
    span = f"on {len(layout.time):,} date(s) between {layout.time[0]} and {layout.time[-1]}"
    if settings := layout.study.fpar:
        return _fpar_methods(layout, settings, span)
    return _pigment_methods(layout, layout.study.pigments, span) if layout.study.pigments else []


def _fpar_methods(layout: Layout, settings: Fpar, span: str) -> list[str]:
    tables = f"All pixels took the table for {settings.cover or 'crop'}s."
    if (forest := forest_classes(layout, settings)) is not None:
        tables = (
            f"Land-cover classes {', '.join(map(str, forest))} took the table for forests, and "
            "the others that for crops."
        )
    given = settings.diffuse_fraction
    sky = "a clear sky's diffuse fraction" if given is None else f"a diffuse fraction of {given:g}"
    if settings.par and not isinstance(settings.par, float):
        sky = f"the measured diffuse fraction, or without one {sky}"
    return [
        f"We estimated FPAR with greenup {__version__} from Landsat's green, red and near-infrared "
        f"surface reflectance {span}, following Li and Fang (2015).",
        f"Lookup tables of {settings.cases:,} canopies, for each sensor and every {ZENITH_STEP}° "
        "of solar zenith angle, came from 4SAIL2 (Verhoef and Bach 2007) with PROSPECT-D leaves "
        f"and dry to wet Lambertian soil (prosail {prosail_version()}).",
        tables,
        f"Values are means of the {BEST} canopies with the least relative root mean square error, "
        f"for clear land on which the least was at most {MOST_COST:g}.",
        f"Total FPAR weights direct and diffuse FPAR by {sky}.",
    ]


def _pigment_methods(layout: Layout, settings: Pigments, span: str) -> list[str]:
    uncorrected = layout.study.source.top_of_atmosphere
    sentences = [
        f"We computed NDVI, the red-edge ratio, CSR and PRI with greenup {__version__} from "
        f"Hyperion's {'top-of-atmosphere' if uncorrected else 'surface'} reflectance {span}, "
        "following Hernández-Clemente et al. (2016)."
    ]
    if not uncorrected:
        leaves = "a measured leaf" if settings.leaf_albedo else "a modelled Scots pine needle"
        sentences.append(
            "The shadow fraction of closed canopies came from spectral invariants over 710-790 "
            f"nm, with the albedo of {leaves}."
        )
    if settings.irradiance or settings.diffuse_fraction:
        sentences.append("PRI was corrected to leaf level for the given direct and diffuse light.")
    if settings.plots:
        has_warmth = read_result(layout, "plots")["gdd"].notna().any()
        order = f"degree days above {BASE_TEMPERATURE:g} °C" if has_warmth else "day of the year"
        sentences.append(f"Plots' indices are those of their mean spectra, ordered by {order}.")
    if settings.chambers:
        first, last = (f"{int(hour)}:{round(hour % 1 * 60):02}" for hour in settings.overpass)
        sentences.append(
            f"Shoots' light-use efficiency was measured from {first} to {last}; its potential is "
            "that of the morning's dim light, and the weighted one mixes sunlit and shaded shoots "
            "on the day's hyperbolic light response."
        )
    if settings.chambers or settings.xanthophylls:
        sentences.append("Each index was regressed on the shoots' state by least squares.")
    return sentences
