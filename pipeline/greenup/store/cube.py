"""The layers of `cube.zarr`: how each is packed."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from greenup.science.indices.narrow_bands import BANDS
from greenup.science.indices.quality import Quality
from greenup.science.simd.jit import kernel

FILL = -32768
REFLECTANCE_SCALE, ZENITH_SCALE = 1e-4, 0.01


class Packing(NamedTuple):
    dtype: str
    fill: float
    attributes: dict[str, Any]


def _scaled(meaning: str, units: str, scale: float) -> Packing:
    attributes = {"long_name": meaning, "units": units, "scale_factor": scale, "_FillValue": FILL}
    return Packing("int16", FILL, attributes)


LAYERS = {
    "red": _scaled("red surface reflectance", "1", REFLECTANCE_SCALE),
    "nir": _scaled("near-infrared surface reflectance", "1", REFLECTANCE_SCALE),
    "index": Packing("float32", np.nan, {"long_name": "ready-made vegetation index", "units": "1"}),
    "quality": Packing(
        "uint8",
        Quality.MISSING.value,
        {
            "long_name": "quality of the observation",
            "units": "1",
            "flag_values": [int(code) for code in Quality],
            "flag_meanings": " ".join(code.name.lower() for code in Quality),
        },
    ),
    "weight": Packing(
        "uint8", 0, {"long_name": "weight from the study's own table", "units": "percent"}
    ),
    "zenith": _scaled("solar zenith angle", "degree", ZENITH_SCALE),
    "delay": Packing(
        "int8", 0, {"long_name": "days from `time` to the pixel's own acquisition", "units": "day"}
    ),
}
# Only where a product asks. Narrow bands are dark and differ little, so they have finer steps.
EXTRA_LAYERS = {
    "green": _scaled("green surface reflectance", "1", REFLECTANCE_SCALE),
    "water": Packing("uint8", 0, {"long_name": "1 where the product flags water", "units": "1"}),
    "satellite": Packing("uint8", 0, {"long_name": "Landsat's number", "units": "1"}),
} | {
    name: _scaled(f"surface reflectance at {band.centre:.0f} nm", "1", REFLECTANCE_SCALE / 2)
    for name, band in BANDS.items()
}
LAYERS |= EXTRA_LAYERS


def observation_bytes(names: Iterable[str]) -> int:
    return sum(np.dtype(LAYERS[name].dtype).itemsize for name in names)


def empty(name: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.full(shape, LAYERS[name].fill, LAYERS[name].dtype)


def pack(name: str, values: np.ndarray) -> np.ndarray:
    """Physical values, with NaN for missing, as the cube stores them."""
    scale = LAYERS[name].attributes.get("scale_factor")
    if scale is None:
        return values.astype(LAYERS[name].dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        counts = np.rint(values / scale)
        return np.where(np.abs(counts) < 32767, counts, FILL).astype(np.int16)


def unpack(layers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Stored layers as float32 with NaN for missing; `quality` stays as it is."""
    result = {}
    for name, stored in layers.items():
        if LAYERS[name].dtype == "int16":
            result[name] = np.empty(stored.shape, np.float32)
            scale = np.float32(LAYERS[name].attributes["scale_factor"])
            _scale(np.array(stored, np.int16, order="C").ravel(), scale, result[name].ravel())
        else:
            result[name] = stored if name == "quality" else stored.astype(np.float32)
    return result


@kernel
def _scale(stored: np.ndarray, scale: np.float32, values: np.ndarray) -> None:
    for i in range(len(stored)):
        values[i] = np.float32(np.nan) if stored[i] == FILL else np.float32(stored[i]) * scale
