"""A table's flag columns, whatever its bands are called, read by the rasters' rules."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from greenup.errors import GreenupError, listed
from greenup.inputs.sensors import hls, landsat, modis_layers, sentinel2
from greenup.inputs.sensors.granule import Arrays
from greenup.inputs.sensors.reflectance import CLOUD, GOOD, MISSING, SNOW, graded
from greenup.inputs.tables import names
from greenup.inputs.tables.table import Table, argument
from greenup.inputs.text.values import is_missing
from greenup.science.indices.quality import Quality

_LOOKS_LIKE_FLAGS = re.compile(
    r"(^|_)(qa|qc|qflag|quality|flags?|mask|cloudy?|snow|cldprb)(_|$|\d)"
)
_NO_DATE = np.array(["2001-01-01"], "M8[D]")


class Scheme(NamedTuple):
    words: str
    product: str
    grade: Callable[[np.ndarray], np.ndarray]
    most: int = 65535  # the greatest code


class Flags(NamedTuple):
    quality: pd.Series
    products: set[str]  # whose flags they are


def _by(decode: Callable[[Arrays, np.ndarray], Arrays], role: str) -> Callable[..., np.ndarray]:
    """What a raster's decoder makes of one layer of flags, beside bands that are in order."""

    def grade(codes: np.ndarray, **others: np.ndarray) -> np.ndarray:
        layers = {"red": codes * 0 + 9000, "nir": codes * 0 + 9000, role: codes} | others
        shaped = {name: values[None, :, None] for name, values in layers.items()}
        return decode(shaped, _NO_DATE)["quality"].ravel()

    return grade


_MOD09 = partial(modis_layers.decode_mod09, is_composite=False)
_SCHEMES = {
    "summary_qa": Scheme("MOD13's reliability", "mod13", modis_layers.grade_reliability, 3),
    "viirs_rank": Scheme("VNP13's ranks", "mod13", modis_layers.grade_ranks, 11),
    "detailed_qa": Scheme("MOD13's quality bits", "mod13", modis_layers.grade_vi_quality),
    "state_qa": Scheme("MOD09's state", "mod09", _by(_MOD09, "state")),
    "old_quality": Scheme("MOD09Q1's quality", "mod09", _by(_MOD09, "old_quality")),
    "inversion": Scheme("NBAR's quality", "nbar", _by(modis_layers.decode_nbar, "red_inversion")),
    "band_quality": Scheme("NBAR's quality", "nbar", _by(modis_layers.decode_nbar, "red_grade")),
    "packed_quality": Scheme(
        "NBAR's quality", "nbar", _by(modis_layers.decode_nbar, "packed_grades"), 1 << 32
    ),
    "nbar_snow": Scheme("NBAR's snow flag", "nbar", _by(modis_layers.decode_nbar, "snow")),
    "qa_pixel": Scheme("Landsat's flags", "landsat", lambda x: landsat.grade({"qa_pixel": x})),
    "pixel_qa": Scheme("Landsat's flags", "landsat", lambda x: landsat.grade({"pixel_qa": x})),
    "cfmask": Scheme("Fmask's classes", "landsat", lambda x: landsat.grade({"cfmask": x}), 4),
    "fmask": Scheme("HLS's flags", "hls", hls.grade_fmask, 254),
    "scl": Scheme("Sentinel-2's classes", "sentinel2", sentinel2.grade_classes, 11),
    "qa60": Scheme(
        "Sentinel-2's cloud mask",
        "sentinel2",
        lambda bits: graded(bits.shape, (bits >> 10 & 3 > 0, CLOUD)),
    ),
    "snow_flag": Scheme("snow flag", "", lambda flag: graded(flag.shape, (flag == 1, SNOW))),
}


def read_flags(table: Table, only_quality: bool) -> Flags:
    """The worst grade that any column gives each row. `only_quality`: the user named that one."""
    grades, products, is_needed = [], set(), False
    for column, kind in _flag_columns(table, only_quality).items():
        codes = table.numbers(column)
        kind = _dialect(table, column, kind, codes)
        scheme, known = _SCHEMES[kind], codes.notna()
        if not known.any():
            table.note(f"{table.spelt(column)} is empty")
            continue
        if (codes % 1 > 0).mean() > 0.1 and kind != "summary_qa":
            table.note(f"{table.spelt(column)} is averaged, so it is no use as flags")
            continue
        valid = codes.round().between(0, scheme.most)
        if (known & ~valid & ~codes.isin([-4, -1, 255, 65535])).sum() > known.sum() / 2:
            raise GreenupError(
                f"{table.name}: {table.spelt(column)} does not hold {scheme.words}, which run "
                f"from 0 to {scheme.most}; rename that column"
            )
        others = {}
        if kind == "state_qa" and (view := table.take("view angle", *names.VIEW_ZENITH)):
            angles = table.numbers(view).fillna(0)
            others["view"] = (angles * (1 if angles.median() > 90 else 100)).to_numpy()
        grade = scheme.grade(codes.where(valid, 0).round().to_numpy(np.int64), **others)
        grades.append(pd.Series(grade, codes.index, float).where(valid, MISSING).where(known))
        products.add(scheme.product)
        is_needed |= scheme.product not in ("", "nbar")
        table.use(column, scheme.words)
    worst = pd.concat([pd.Series(np.nan, table.cells.index), *grades], axis=1).max(axis=1)
    quality = worst.fillna(MISSING if is_needed else GOOD).astype(int)
    if "quality" in table.cells and not table.account.roles.get("quality"):
        quality = np.maximum(quality, _from_words(table))
    return Flags(quality, products - {""})


def _flag_columns(table: Table, only_quality: bool) -> dict[str, str]:
    """By column, its kind of flags."""
    found = {}
    for column in ["quality"] if only_quality else table.cells:
        name = table.own_name(column) if column == "quality" else column
        for kind, pattern in names.FLAGS.items():
            if re.fullmatch(pattern, name):
                found[column] = kind
    if "state" in found and not pd.to_numeric(table.cells["state"], errors="coerce").max() > 60:
        del found["state"]  # of a country
    if {"summary_qa", "viirs_rank"} & set(found.values()):  # which sum up the bits
        for column in [column for column, kind in found.items() if kind == "detailed_qa"]:
            del found[column]
    return found


def _dialect(table: Table, column: str, kind: str, codes: pd.Series) -> str:
    """Two pairs of products give one name to flags that mean different things."""
    if kind == "fmask":
        is_hls = "hls" in column or codes.between(5, 254).any()
        is_hls |= any(re.fullmatch(f"b8a{names.REDUCED}", name) for name in table.cells)
        return kind if is_hls else "cfmask"
    if kind != "summary_qa" or not re.search("reliability|quality", column):
        return kind
    name = table.own_name(column)
    if re.search(r"m[oy]d13|summary", name):
        return kind
    is_named = re.search(r"(?i)vnp13|vj\d13|viirs|^500_m_", f"{name} {table.stem}")
    has_its_bands = {"swir1_reflectance", "green_reflectance"} & set(table.header)
    if is_named or has_its_bands or codes.between(5, 11).any():
        return "viirs_rank"
    if name == "pixel_reliability":
        choice = argument(f"viirs_rank={table.spelt(column)}")
        table.note(f"{table.spelt(column)} is taken as MODIS's; for VIIRS, give --column {choice}")
    return kind


def _from_words(table: Table) -> pd.Series:
    cells, words = table.cells["quality"].str.lower(), [code.name.lower() for code in Quality]
    codes = cells.mask(is_missing(cells), "good").map(
        dict(zip(words, map(int, Quality), strict=True))
    )
    if codes.isna().any() and "quality" in table.account.roles:  # the user has selected by it
        return pd.Series(Quality.GOOD.value, cells.index)
    if codes.isna().any():  # numbers mean something else in every product
        name = table.spelt("quality")
        raise GreenupError(
            f"{table.place('quality')(codes.isna().idxmax())} is not one of {', '.join(words)}; "
            f"keep the good rows, as in --select {argument(f'{name}=0')}, or say whose flags they "
            f"are, as in --column {argument(f'summary_qa={name}')} (or scl, fmask, qa_pixel)"
        )
    table.use("quality", "quality")
    return codes.astype(int)


def describe_flags(table: Table, quality: pd.Series) -> None:
    """Note how the rows were graded, and which columns look like flags but were not used."""
    used = tuple(f"{table.own_name(c)}_" for c in table.account.roles if names.is_flag(c))
    for column in table.unused:
        if column.startswith(used):  # AppEEARS spells each field of the flags out
            table.use(column, "")
    counts = quality.value_counts().sort_index()
    graded_as = ", ".join(f"{n:,} {Quality(code).name.lower()}" for code, n in counts.items())
    table.note(f"rows: {graded_as}" if used else f"rows: {graded_as}; no flags")
    left = [
        column
        for column in table.unused
        if _LOOKS_LIKE_FLAGS.search(column) and not names.is_flag(column)
    ]
    if not used and 0 < len(left) < 6:  # a flux tower's file has dozens, for other quantities
        table.note(
            f"{listed(map(table.spelt, left), 3)} may be flags, but of no known kind; keep the "
            f"good rows, as in --select {argument(f'{table.spelt(left[0])}=0')}"
        )
