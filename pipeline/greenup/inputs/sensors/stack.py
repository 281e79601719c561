"""`stack`: any other rasters, with a band or a file for each date."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.sensors.formats import gdal
from greenup.inputs.sensors.granule import (
    Arrays,
    Candidate,
    Granule,
    Header,
    Layer,
    Notices,
    Product,
    delay_from_day_of_year,
)
from greenup.inputs.sensors.names import date_in
from greenup.inputs.sensors.reflectance import (
    CLOUD,
    FAIR,
    GOOD,
    MISSING,
    POOR,
    SNOW,
    from_fractions,
)
from greenup.inputs.sensors.scenes import files_of, layers_in
from greenup.inputs.sensors.source import STACK_ROLES, Role, Source
from greenup.inputs.text.dates import parse_dates
from greenup.inputs.text.decoding import read_text
from greenup.science.indices.quality import Quality
from greenup.store.cube import FILL, pack
from greenup.store.files import BUNDLES, InputFile, Location, describe_with_header

_CONTAINERS = (".nc", ".nc4", ".zarr", *BUNDLES)


def _rasters(paths: list[Location]) -> list[InputFile]:
    """The data among the paths, without the sidecars that a folder or wildcard brings along."""
    names = [str(path) for path in paths]
    headers = [
        f"{p.with_suffix('')}.hdr"
        for p in paths
        if p.suffix.lower() != ".hdr" and p.with_suffix(".hdr").exists()
    ]
    rasters = gdal.rasters_among(names + headers)
    chosen = [p for p in paths if str(p) in rasters or p.name.lower().endswith(_CONTAINERS)]
    if not chosen:
        raise GreenupError(
            f"{paths[0]} is no GeoTIFF, ENVI, NetCDF or zarr data; check the stack's paths"
        )
    return [describe_with_header(path) for path in chosen]


def _files(source: Source) -> dict[Role, list[InputFile]]:
    files = {
        role: _rasters(list(paths)) for role in STACK_ROLES if (paths := getattr(source, role))
    }
    if shared := [role for role in source.layers if role not in files]:
        files |= dict.fromkeys(
            shared, _rasters([file.path for file in files_of(source)] or [source.path])
        )
    if {"red", "nir", "index"} & set(files) not in ({"red", "nir"}, {"index"}):
        raise GreenupError(
            "a stack needs source.red and source.nir, or else source.index; or source.path with "
            "source.layers, such as {red: 3, nir: 4}"
        )
    if ("quality" in files) != bool(source.weights):
        raise GreenupError(
            "source.quality and source.weights go together, as in weights: {0: 1, 1: 0.5, 2: "
            "snow, other: 0}"
        )
    return {role: files[role] for role in STACK_ROLES if role in files}


def select(source: Source, notices: Notices) -> list[Candidate]:
    return [Candidate(file) for files in _files(source).values() for file in files]


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    files = _files(source)
    groups: dict[tuple, dict[str, Layer]] = defaultdict(dict)
    for role, own in files.items():
        for layer in layers_in(
            {file: _variable(role, file, headers[file], source) for file in own if file in headers}
        ):
            if damage := layer.info.facts.get("damage"):
                notices.reject(f"{layer.address} cannot be read: {damage}")
                continue
            layer, dates = _dated(role, layer, source)
            extent = tuple(
                round(edge / abs(layer.info.footprint.transform[0]), 1)
                for edge in layer.info.footprint.grid.boundingbox
            )
            if groups[dates, extent].setdefault(role, layer) != layer:
                raise GreenupError(
                    f"{layer.address} and {groups[dates, extent][role].address} are both {role} "
                    f"for {dates[0]}; keep one"
                )
    granules = []
    for (dates, _), layers in groups.items():
        first = next(iter(layers.values()))
        others = {layer.info.footprint.grid.crs for layer in layers.values()} - {
            first.info.footprint.grid.crs
        }
        if missing := [
            role for role in files if role not in layers or (others and layers[role] != first)
        ]:
            notices.reject(
                f"{first.address} has no {' or '.join(missing)} to go with it: they lie on "
                "different grids or have other dates"
            )
            continue
        decode = _Decoder(
            {role: _scaling(role, layer, source) for role, layer in layers.items()}, source.weights
        )
        renamed = {"day_of_year": "delay", "quality": "weight"}
        gives = frozenset({"quality", *(renamed.get(role, role) for role in layers)})
        granules.append(Granule(dates, first.info.footprint, layers, decode, gives))
    return granules


def _variable(role: Role, file: InputFile, header: Header, source: Source) -> Header:
    """Of a NetCDF or zarr file's variables, the one for this role. Other files stay whole."""
    if file.name.lower().endswith(BUNDLES) or "" in header:
        return {
            name: info
            for name, info in header.items()
            if info.footprint.crs or "damage" in info.facts
        }
    wanted = str(source.layers.get(role, role if len(header) > 1 else next(iter(header))))
    if not (names := [name for name in header if name.lower() == wanted.lower()]):
        raise GreenupError(
            f"{file.path} has no variable {wanted}; set source.layers.{role} to one of "
            f"{', '.join(header)}"
        )
    return {names[0]: header[names[0]]}


def _dated(role: Role, layer: Layer, source: Source) -> tuple[Layer, tuple[np.datetime64, ...]]:
    """The layer with the bands that this role takes, and their dates."""
    info, choice = layer.info, source.layers.get(role)
    in_name = date_in(re.sub(r"L[TECO]\d{7}(?=\d{7})", "", layer.address.rsplit("/", 1)[-1]))
    if choice is not None and layer.name.lower() != str(choice).lower():  # a band of a dated file
        band = (
            choice - 1
            if isinstance(choice, int)
            else next(
                (k for k, text in enumerate(info.labels) if text.lower() == choice.lower()), -1
            )
        )
        if not 0 <= band < info.bands:
            raise GreenupError(
                f"{layer.address} has no band {choice} among its {info.bands}; check "
                f"source.layers.{role}"
            )
        layer, dates = layer._replace(bands=(band,)), [in_name]
    else:
        layer, dates = (
            layer._replace(bands=tuple(range(info.bands))),
            [date_in(text) for text in info.labels],
        )
        if source.dates is not None:
            dates = list(_read_dates(source))
            if len(dates) != info.bands:
                raise GreenupError(
                    f"{layer.address} has {info.bands} bands, but {source.dates} has {len(dates)} "
                    "dates; give one date per band"
                )
        elif info.bands == 1 and None in (dates or [None]):
            dates = [in_name]
    known = tuple(date for date in dates if date is not None)
    if len(known) != len(layer.bands):
        raise GreenupError(
            f"{layer.address} has no dates in its name or its bands' descriptions; set "
            "source.dates "
            "to a file with one per band, or source.layers if its bands are colours"
        )
    return layer, known


def _read_dates(source: Source) -> np.ndarray:
    text = enumerate(read_text(source.dates).split("\n"), 1)
    lines = {n: bare for n, line in text if (bare := line.strip(" \t,;\"'")) and bare[0] != "#"}
    while lines and len(re.findall(r"\d", lines[min(lines)])) < 4:  # a title or a header
        del lines[min(lines)]
    if not lines:
        raise GreenupError(f"{source.dates} holds no dates; give one per line, such as 2001-12-31")
    cells, option = pd.Series(lines, dtype=object), "source.date_order to dmy or mdy"
    dates = parse_dates(cells, lambda n: f"{source.dates}, line {n}", source.date_order, option)
    return dates.to_numpy().astype("M8[D]")


def _scaling(role: str, layer: Layer, source: Source) -> tuple[float, float, tuple[float, ...]]:
    info = layer.info
    # Files converted from MODIS keep its habit of giving the divisor as the scale.
    scale = 1 / info.scale if info.scale >= 100 else info.scale
    if role not in ("red", "nir", "index"):
        return (
            scale,
            info.offset,
            () if info.nodata is None or role == "quality" else (info.nodata,),
        )
    if role != "index" and (source.scale or scale) == 1 and np.dtype(info.dtype).kind in "iu":
        raise GreenupError(
            f"{layer.address} holds integers and no scale; set source.scale (0.0001 for MODIS), "
            "and "
            "source.offset if the product has one"
        )
    fills = tuple(value for value in (info.nodata, source.nodata) if value is not None)
    return source.scale or scale, info.offset if source.offset is None else source.offset, fills


@dataclass(frozen=True)
class _Decoder:
    scalings: Mapping[
        str, tuple[float, float, tuple[float, ...]]
    ]  # scale, offset and fills by role
    weights: Mapping[Any, Any]  # a weight or "snow", by code or "other"

    def __call__(self, dn: Arrays, dates: np.ndarray) -> Arrays:
        layers, present = {}, np.True_
        for role, (scale, offset, fills) in self.scalings.items():
            with np.errstate(over="ignore"):
                values = dn[role].astype(np.float32) * np.float32(scale) + np.float32(offset)
                for fill in fills:
                    values[dn[role] == fill] = np.nan
            values[np.isinf(values)] = np.nan
            if role in ("red", "nir"):
                layers[role] = from_fractions(values, "set source.scale, such as 0.0001")
                present = present & (layers[role] != FILL)
            elif role == "index":
                layers[role], present = values, values == values
            elif role == "day_of_year":
                layers["delay"], known = delay_from_day_of_year(values, dates)
                present = present & known
            elif role == "zenith":
                if (values > 180).any():
                    raise GreenupError("its zenith angles are over 180; give degrees")
                layers[role] = pack(role, values)
        quality = np.where(present, GOOD, MISSING)
        return layers | (
            self._weigh(dn["quality"], quality) if self.weights else {"quality": quality}
        )

    def _weigh(self, codes: np.ndarray, quality: np.ndarray) -> Arrays:
        weight, present = np.zeros(codes.shape, np.uint8), quality != Quality.MISSING
        for code in np.unique(codes[present & (codes == codes)]).tolist():
            given = self.weights.get(code, self.weights.get("other"))
            if given is None:
                raise GreenupError(
                    f"its quality has the code {code}; add that, or `other`, to source.weights"
                )
            share = 0.3 if isinstance(given, str) else given
            grade = (
                SNOW
                if given == "snow"
                else GOOD
                if share > 0.75
                else FAIR
                if share > 0.35
                else POOR
                if share
                else CLOUD
            )
            here = present & (codes == code)
            weight[here], quality[here] = np.ceil(100 * share - 1e-9), grade
        return {"quality": quality, "weight": weight}


STACK = Product(
    frozenset(
        {
            *STACK_ROLES,
            "path",
            "layers",
            "weights",
            "dates",
            "date_order",
            "scale",
            "offset",
            "nodata",
        }
    ),
    lambda path: None,
    select,
    assemble,
)
