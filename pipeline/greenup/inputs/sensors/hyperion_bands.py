"""Hyperion's bands: the sun's irradiance in them, and where the narrow ones lie in a cube."""

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Layer
from greenup.science.indices.narrow_bands import BANDS, ESSENTIAL, FEWEST_IN_RED_EDGE, RED_EDGE

# By the cube's layer and the band's number, in W m⁻² µm⁻¹, from the USGS's table.
IRRADIANCE = {
    "red": {27: 1708.88, 28: 1672.09, 29: 1632.83, 30: 1591.92, 31: 1557.66},
    "nir": {49: 1023.84, 50: 938.96, 51: 949.97, 52: 949.74},
}
_NARROW = {17: 1804.56, 18: 1905.51, 22: 1841.92, 32: 1525.41, 36: 1372.75, 37: 1235.63}
_NARROW |= {38: 1266.13, 39: 1279.02, 40: 1265.22, 41: 1235.37, 42: 1202.29, 43: 1194.08}
_NARROW |= {45: 1128.16}
NARROW_IRRADIANCE = {name: {b.number: _NARROW[b.number]} for name, b in BANDS.items()}
_NEAR = 3.0  # nm; atmospheric correction may recalibrate the centres, which are 10 nm apart


def narrow_bands(cube: Layer, centres: np.ndarray, purpose: str) -> dict[str, Layer]:
    """An ENVI cube's layers by role. `centres` are in nm, with NaN for bad bands."""
    found = {}
    for name, band in BANDS.items():
        distance = np.abs(centres - band.centre)
        if np.nanmin(distance) <= _NEAR:
            found[name] = int(np.nanargmin(distance))
    needed = ESSENTIAL if len(found.keys() & RED_EDGE) >= FEWEST_IN_RED_EDGE else BANDS
    if lacking := [f"{BANDS[name].centre:.0f}" for name in needed if name not in found]:
        raise GreenupError(
            f"{cube.address} has no good band at {', '.join(lacking)} nm, which {purpose} needs; "
            "export those bands too"
        )
    return {f"{name} {k}": cube._replace(bands=(k,)) for name, k in found.items()}
