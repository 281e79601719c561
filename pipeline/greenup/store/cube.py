"""The layers of `cube.zarr`: how each is packed."""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from greenup.indices.quality import Quality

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
            result[name] = _meanings(name).take(
                stored.astype(np.int16, copy=False).view(np.uint16), mode="wrap"
            )
        else:
            result[name] = stored if name == "quality" else stored.astype(np.float32)
    return result


@cache
def _meanings(name: str) -> np.ndarray:
    """What each 16-bit pattern stands for: looking it up is faster than scaling and masking."""
    stored = np.arange(1 << 16, dtype=np.uint16).view(np.int16)
    return np.where(
        stored == FILL, np.nan, stored * LAYERS[name].attributes["scale_factor"]
    ).astype(np.float32)
