"""Harmonized Landsat and Sentinel-2, version 2."""

import re
from collections.abc import Mapping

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
from greenup.inputs.sensors.names import day_of_year
from greenup.inputs.sensors.reflectance import (
    CLOUD,
    MISSING,
    POOR,
    SNOW,
    graded,
    with_quality,
    within,
)
from greenup.inputs.sensors.scenes import group_scenes, select_scenes
from greenup.inputs.sensors.source import Source
from greenup.store.files import InputFile

_NAME = re.compile(
    r"HLS\.([LS]30)\.(T\w{5})\.(\d{4})(\d{3})(T\d{6})\.V(\d\.\d)[._](\w+)\.TIF$", re.ASCII
)
_NIR = {"L30": "B05", "S30": "B8A"}  # S30's B05 is red edge, and its B08 is too broad


def identify(path: str) -> Sighting | None:
    if not (found := _NAME.search(path.upper())):
        return None
    sensor, tile, year, day, clock, collection, layer = found.groups()
    role = {"B04": "red", _NIR[sensor]: "nir", "FMASK": "fmask", "SZA": "zenith"}.get(layer, "")
    date = day_of_year(int(year), int(day))
    return (
        None
        if date is None
        else Sighting("hls", f"{sensor}-{tile}", date, collection, "", role, clock)
    )


def decode(dn: Arrays, dates: np.ndarray) -> Arrays:
    flags = dn["fmask"]
    rules = (
        (flags >> 6 == 3, POOR),
        (flags & 0b10000 > 0, SNOW),
        (flags & 0b1110 > 0, CLOUD),
        (flags == 255, MISSING),
    )
    red, nir = (within(dn[band], -2000, 16000) for band in ("red", "nir"))
    layers = with_quality(red, nir, graded(flags.shape, *rules))
    return layers | ({"zenith": within(dn["zenith"], 0, 18000)} if "zenith" in dn else {})


def select(source: Source, notices: Notices) -> list[Candidate]:
    return select_scenes(source, identify)


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    return [
        Granule(
            (scene.sighting.date,),
            scene.layers["red"].info.footprint,
            scene.layers,
            decode,
            frozenset({"quality", *scene.layers} - {"fmask"}),
        )
        for scene in group_scenes(headers, identify, notices)
        if scene.has(["red", "nir", "fmask"], notices)
    ]


HLS = Product(frozenset({"path"}), identify, select, assemble, warps=True)
