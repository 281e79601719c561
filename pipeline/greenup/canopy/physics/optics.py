"""Spectra of leaves, soil and daylight, which the `prosail` package supplies, and Landsat's bands.

Spectra run from 400 to 2500 nm in steps of 1 nm.
"""

from contextlib import suppress
from importlib import import_module, metadata
from importlib.util import find_spec
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from greenup.errors import GreenupError

WAVELENGTHS = np.arange(400, 2501)
_CAROTENOIDS_PER_CHLOROPHYLL = 0.25
_NO_PROSAIL = (
    "canopy products need leaf optics from prosail; install greenup's `canopy` extra, on the "
    "workers too"
)


class Passbands(NamedTuple):
    """Where each band's response is half of its peak, in nm, read from NASA's measured curves."""

    green: tuple[int, int]
    red: tuple[int, int]
    nir: tuple[int, int]
    flank: int  # nm from no response to full response


SENSORS = {
    "tm": Passbands((528, 609), (626, 693), (776, 904), 24),
    "etm": Passbands((519, 601), (631, 692), (772, 898), 12),
    "oli": Passbands((533, 590), (636, 673), (851, 879), 6),
}


def prosail_version() -> str:
    """Also the check that it is there, without the second that its import takes."""
    with suppress(ImportError):
        if find_spec("prosail"):
            return metadata.version("prosail")
    raise GreenupError(_NO_PROSAIL)


def _prosail() -> Any:
    try:
        return import_module("prosail")
    except ImportError as error:
        raise GreenupError(_NO_PROSAIL) from error
    except RuntimeError:  # it caches compiled code, and both its folder and home are read-only
        config: Any = import_module("numba").config
        theirs = config.CACHE_DIR
        with TemporaryDirectory(prefix="greenup-") as config.CACHE_DIR:
            try:
                return import_module("prosail")
            finally:
                config.CACHE_DIR = theirs


def leaf(
    structure: float, chlorophyll: float, brown_pigment: float, water: float, dry_matter: float
) -> np.ndarray:
    """PROSPECT-D's reflectance and transmittance, as (2, wavelength).

    Chlorophyll is in µg cm⁻², and water and dry matter in g cm⁻².
    """
    carotenoids = _CAROTENOIDS_PER_CHLOROPHYLL * chlorophyll
    spectra = _prosail().run_prospect(
        structure, chlorophyll, carotenoids, brown_pigment, water, dry_matter, prospect_version="D"
    )
    return np.array(spectra[1:])


def dry_and_wet_soil() -> np.ndarray:
    soil = _prosail().spectral_lib.soil
    return np.array([soil.rsoil1, soil.rsoil2], np.float64)


def band_weights(sensor: str) -> np.ndarray:
    """What each wavelength adds to green, red and NIR reflectance: response times sunlight."""
    *bands, flank = SENSORS[sensor]
    inside = [np.minimum(WAVELENGTHS - low, high - WAVELENGTHS) for low, high in bands]
    weights = np.clip(np.array(inside) / flank + 0.5, 0, 1) * _prosail().spectral_lib.light.es
    return weights / weights.sum(axis=1, keepdims=True)


def par_weights() -> np.ndarray:
    """Each wavelength's share of the photons in direct and in diffuse PAR."""
    light = _prosail().spectral_lib.light
    photons = np.array([light.es, light.ed]) * WAVELENGTHS * (WAVELENGTHS < 700)
    return photons / photons.sum(axis=1, keepdims=True)
