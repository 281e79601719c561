"""Sentinel-2 Level-2A, as SAFE folders or their zip files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from greenup.inputs.sensors.granule import (
    Arrays,
    Candidate,
    Granule,
    Header,
    Notices,
    Product,
    Sighting,
)
from greenup.inputs.sensors.names import calendar_date
from greenup.inputs.sensors.reflectance import (
    CLOUD,
    FAIR,
    GOOD,
    MISSING,
    POOR,
    SNOW,
    from_fractions,
    lookup,
    with_quality,
)
from greenup.inputs.sensors.scenes import constant_zenith, group_scenes, select_scenes
from greenup.inputs.sensors.source import Source
from greenup.store.files import InputFile

_NAME = re.compile(
    r"(S2[A-D])_MSIL2A_(\d{8})(T\d{6})_(?:N(\d{4})_)?R\d{3}_(T\w{5})_(\d{8}T\d{6})", re.ASCII
)
_ROLES = {
    "B04_10M": "red",
    "B08_10M": "nir",
    "SCL_20M": "classes",
    "MTD_MSIL2A": "metadata",
    "MTD_TL": "angles",
}
CLASSES = {
    2: POOR,
    3: CLOUD,
    4: GOOD,
    5: GOOD,
    6: GOOD,
    7: FAIR,
    8: CLOUD,
    9: CLOUD,
    10: CLOUD,
    11: SNOW,
}
_FIRST_BASELINE_WITH_OFFSET = 4.0


def identify(path: str) -> Sighting | None:
    if not (names := _NAME.findall(path.upper())):
        return None
    satellite, day, clock, baseline, tile, made = names[-1]
    stem, date = path.upper().rsplit(".", 1)[0], calendar_date(day)
    role = next((role for ending, role in _ROLES.items() if stem.endswith(ending)), "")
    return (
        None
        if date is None
        else Sighting(
            "sentinel2", f"{satellite}-{tile}", date, "", f"{baseline:0>4}{made}", role, clock
        )
    )


@dataclass(frozen=True)
class Decoder:
    offset: float
    divisor: float
    zenith: float | None

    def __call__(self, dn: Arrays, dates: np.ndarray) -> Arrays:
        quality = lookup(CLASSES, MISSING, dn["classes"])

        def band(numbers: np.ndarray) -> np.ndarray:
            values = (numbers.astype(np.float32) + self.offset) / self.divisor
            values[(numbers == 0) | (numbers == 65535)] = np.nan
            return from_fractions(values, "use the files as ESA delivers them", quality)

        layers = with_quality(band(dn["red"]), band(dn["nir"]), quality)
        return layers | {"zenith": constant_zenith(self.zenith, dn["red"].shape)}


def select(source: Source, notices: Notices) -> list[Candidate]:
    return select_scenes(source, identify)


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    granules, roles = [], ["red", "nir", "classes"]
    for scene in group_scenes(headers, identify, notices):
        # The baseline decides, not the date: old scenes were reprocessed with the offset.
        baseline = (
            scene.fact("processing_baseline", "metadata") or int(scene.sighting.version[:4]) / 100
        )
        if not scene.has(roles if baseline else [*roles, "MTD_MSIL2A.xml"], notices):
            continue
        offset = scene.fact("boa_add_offset", "metadata")
        if offset is None:
            offset = -1000.0 if baseline >= _FIRST_BASELINE_WITH_OFFSET else 0.0
        divisor = scene.fact("boa_quantification_value", "metadata") or 10000.0
        decode = Decoder(offset, divisor, scene.fact("sun_zenith", "angles"))
        layers, gives = (
            {role: scene.layers[role] for role in roles},
            frozenset({"red", "nir", "quality", "zenith"}),
        )
        granules.append(
            Granule((scene.sighting.date,), layers["red"].info.footprint, layers, decode, gives)
        )
    return granules


SENTINEL2 = Product(frozenset({"path"}), identify, select, assemble, warps=True)
