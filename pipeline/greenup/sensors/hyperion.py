"""EO-1 Hyperion. Red and NIR are the means of its good bands within MODIS's two."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from greenup.errors import GreenupError
from greenup.files import InputFile
from greenup.indices.sun import solar_zenith, sun_distance
from greenup.sensors.granule import (
    Arrays,
    Candidate,
    Footprint,
    Granule,
    Header,
    Layer,
    Notices,
    Product,
    Sighting,
)
from greenup.sensors.names import day_of_year
from greenup.sensors.reflectance import from_fractions, with_quality
from greenup.sensors.scenes import Scene, constant_zenith, group_scenes, select_scenes
from greenup.sensors.source import Source
from greenup.store.grids import transformer

_NAME = re.compile(r"EO1H(\d{6})(\d{4})(\d{3})\w{5}(.*)", re.ASCII)
_PASSBANDS = {"red": (620, 670), "nir": (841, 876)}  # nm
# The sun's irradiance in the bands within those, W m⁻² µm⁻¹, from the USGS's table.
_IRRADIANCE = {
    "red": {27: 1708.88, 28: 1672.09, 29: 1632.83, 30: 1591.92, 31: 1557.66},
    "nir": {49: 1023.84, 50: 938.96, 51: 949.97, 52: 949.74},
}
_BANDS = [band for bands in _IRRADIANCE.values() for band in bands]
_VNIR_DIVISOR = 40.0  # stored numbers per W m⁻² sr⁻¹ µm⁻¹
_SAYS_REFLECTANCE = re.compile("refl|flaash|quac|atcor", re.IGNORECASE)


def identify(path: str) -> Sighting | None:
    if not (found := _NAME.search(path.rsplit("/", 1)[-1].upper())):
        return None
    place, year, day, rest = found.groups()
    form, role = "L1", ""
    if band := re.fullmatch(r"_B(\d{3})_L1\w+\.TIF", rest):
        role = f"band {int(band[1])}" if int(band[1]) in _BANDS else ""
    elif re.fullmatch(r"_MTL\w*\.TXT|\.MET", rest):
        role = "metadata"
    elif rest == ".L1R":
        role = "raw"
    elif not rest.endswith((".HDR", ".ZIP", ".GZ", ".TGZ", ".TAR", ".AUX", ".TXT", ".XML", ".TIF")):
        form, role = "ENVI", f"cube {rest}"
    date = day_of_year(int(year), int(day))
    return None if date is None else Sighting("hyperion", place, date, "", form, role)


@dataclass(frozen=True)
class Decoder:
    gains: Mapping[str, float]  # from stored numbers to reflectance, by role: "red 27" and so on
    fills: tuple[float, ...]
    zenith: float | None

    def __call__(self, dn: Arrays, dates: np.ndarray) -> Arrays:
        bands = []
        for colour in _PASSBANDS:
            roles = [role for role in self.gains if role.startswith(colour)]
            values = np.mean(
                [dn[role].astype(np.float32) * self.gains[role] for role in roles], axis=0
            )
            values[np.any([np.isin(dn[role], self.fills) for role in roles], axis=0)] = np.nan
            bands.append(from_fractions(values, "set source.scale, if it is reflectance at all"))
        layers = with_quality(bands[0], bands[1], np.zeros(bands[0].shape, np.uint8))
        return layers | {"zenith": constant_zenith(self.zenith, bands[0].shape)}


def _at_level(source: Source, path: str) -> Sighting | None:
    """As `identify`, but blind to the other of radiance and surface reflectance."""
    found = identify(path)
    return (
        None
        if found and found.role and (found.version == "L1") != source.top_of_atmosphere
        else found
    )


def select(source: Source, notices: Notices) -> list[Candidate]:
    everything = select_scenes(source, identify)
    return [c for c in everything if not c.date or _at_level(source, c.file.name)]


def _wrong_level(source: Source) -> GreenupError:
    if source.top_of_atmosphere:
        return GreenupError(f"{source.path} has no Level-1 scene; remove source.top_of_atmosphere")
    return GreenupError(
        f"{source.path} holds radiance, not surface reflectance; correct it for the atmosphere and "
        "give the ENVI result, or set source.top_of_atmosphere: true to accept that reflectance"
    )


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    scenes = group_scenes(headers, partial(_at_level, source), notices)
    if not scenes:
        notices.settle(source.skip_unreadable)
        raise _wrong_level(source)
    notices.add("Hyperion has no cloud flags, so every pixel counts as clear")
    if source.top_of_atmosphere:
        notices.add(
            "reflectance is at the top of the atmosphere: it is not corrected to the surface"
        )
        return [granule for scene in scenes if (granule := _level_1(scene, notices))]
    return [_corrected(scene, source) for scene in scenes]


def _granule(scene: Scene, layers: dict[str, Layer], decode: Decoder) -> Granule:
    footprint = next(iter(layers.values())).info.footprint
    return Granule(
        (scene.sighting.date,),
        footprint,
        layers,
        decode,
        frozenset({"red", "nir", "quality", "zenith"}),
    )


def _numbers(layer: Layer, key: str) -> np.ndarray:
    text = str(layer.info.facts.get(key, "")).strip("{} ")
    try:
        return np.array([float(part) for part in text.split(",") if part.strip()])
    except ValueError:
        raise GreenupError(
            f"the header of {layer.address} has no numbers under {key}; mend it"
        ) from None


def _corrected(scene: Scene, source: Source) -> Granule:
    def says_so(layer: Layer) -> bool:
        words = (
            layer.address.rsplit("/", 1)[-1],
            layer.info.facts.get("description", ""),
            *layer.info.facts,
        )
        return bool(_SAYS_REFLECTANCE.search(" ".join(words)))

    cubes = [layer for layer in scene.layers.values() if says_so(layer)]
    if not cubes and source.scale:
        cubes = [
            layer
            for layer in scene.layers.values()
            if not re.search("(?i)rad|preproc", layer.address.rsplit("/", 1)[-1])
        ]
    if len(cubes) != 1:
        raise GreenupError(
            f"{scene.name} has {len(cubes)} cubes that say that they are reflectance; keep one, "
            "with "
            "`reflectance` in its name. Radiance needs atmospheric correction first"
        )
    cube, facts = cubes[0], cubes[0].info.facts
    divisor = _numbers(cube, "reflectance_scale_factor")
    if source.scale or divisor.size or np.dtype(cube.info.dtype).kind == "f":
        gain = source.scale or 1 / (divisor[0] if divisor.size else 1)
    elif "flaash" in str(facts).lower():
        gain = 1e-4
    else:
        raise GreenupError(
            f"{cube.address} gives no reflectance scale factor; set source.scale, such as 0.0001"
        )

    centres, good = _numbers(cube, "wavelength"), _numbers(cube, "bbl")
    if len(centres) != cube.info.bands or len(good) not in (0, len(centres)):
        raise GreenupError(
            f"the header of {cube.address} needs a wavelength for each band; add them"
        )
    centres = centres * 1000 if centres.max() < 100 else centres
    layers: dict[str, Layer] = {}
    for colour, (low, high) in _PASSBANDS.items():
        inside = np.flatnonzero(
            (centres >= low) & (centres <= high) & (good != 0 if good.size else True)
        )
        if not inside.size:
            raise GreenupError(
                f"{cube.address} has no good band in {low}-{high} nm; export those bands too"
            )
        layers |= {f"{colour} {band}": cube._replace(bands=(int(band),)) for band in inside}
    angles = [*_numbers(cube, "sun_zenith"), *(90 - _numbers(cube, "sun_elevation"))]
    fills = (0.0,) if cube.info.nodata is None else (cube.info.nodata,)
    return _granule(
        scene, layers, Decoder(dict.fromkeys(layers, gain), fills, angles[0] if angles else None)
    )


def _level_1(scene: Scene, notices: Notices) -> Granule | None:
    """Top-of-atmosphere reflectance: π L d² / (E0 cos θ)."""
    projected = "raw" not in scene.layers or "band 27" in scene.layers
    if not scene.has(["metadata", *(f"band {band}" for band in _BANDS if projected)], notices):
        return None
    facts = scene.layers["metadata"].info.facts
    try:
        if projected:
            zenith, by_band = (
                90 - facts["sun_elevation"],
                {band: scene.layers[f"band {band}"] for band in _BANDS},
            )
        else:
            raw, zenith = _placed(scene.layers["raw"], facts)
            by_band = {band: raw._replace(bands=(band - 1,)) for band in _BANDS}
            notices.add(
                "L1R scenes are placed by their corners alone, and may be off by a kilometre"
            )
    except KeyError as key:
        notices.reject(f"{scene.layers['metadata'].address} has no {key}")
        return None
    factor = np.pi * sun_distance(np.array(scene.sighting.date)) ** 2 / np.cos(np.radians(zenith))
    factor /= facts.get("scaling_factor_vnir", _VNIR_DIVISOR)
    roles = {
        f"{colour} {band}": (band, sun)
        for colour, bands in _IRRADIANCE.items()
        for band, sun in bands.items()
    }
    gains = {role: float(factor / sun) for role, (_, sun) in roles.items()}
    return _granule(
        scene,
        {role: by_band[band] for role, (band, _) in roles.items()},
        Decoder(gains, (0.0,), zenith),
    )


def _placed(raw: Layer, facts: Mapping) -> tuple[Layer, float]:
    """An L1R image with the footprint that best fits its four corners, and the sun's zenith."""
    longitude, latitude = (
        np.array([facts[f"product_{c}_corner_{axis}"] for c in ("ul", "ur", "ll", "lr")])
        for axis in ("lon", "lat")
    )
    crs = f"EPSG:{32601 + int((longitude[0] + 180) // 6) % 60}"
    height, width = raw.info.footprint.shape
    corners = [[0, 0, 1], [width, 0, 1], [0, height, 1], [width, height, 1]]
    fitted = np.linalg.lstsq(
        corners, np.transpose(transformer("EPSG:4326", crs).transform(longitude, latitude))
    )[0]
    footprint = Footprint(crs, tuple(fitted.T.ravel().tolist()), (height, width))
    year, day, hour, minute, second = facts["start"]
    time = np.datetime64(f"{year}-01-01") + np.timedelta64(
        ((day - 1) * 24 + hour) * 3600 + minute * 60 + second, "s"
    )
    zenith = float(solar_zenith(np.array(time), longitude[0], latitude.mean()))
    return raw._replace(info=raw.info._replace(footprint=footprint)), zenith


HYPERION = Product(
    frozenset({"path", "scale", "top_of_atmosphere"}), identify, select, assemble, warps=True
)
