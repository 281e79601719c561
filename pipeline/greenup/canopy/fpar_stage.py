"""FPAR: each clear Landsat observation of the cube into `fpar.zarr`."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from greenup.canopy.attributes import described
from greenup.canopy.field_tables import read_par
from greenup.canopy.lookup_cache import cached_table
from greenup.canopy.per_date import Observations, Product, on_dates
from greenup.canopy.physics import fpar as science
from greenup.canopy.physics.fpar import Flag
from greenup.canopy.physics.lookup import COVERS
from greenup.canopy.physics.optics import SENSORS, prosail_version
from greenup.errors import GreenupError
from greenup.inputs.regions.land_cover import IGBP, NO_CLASS
from greenup.inputs.sensors.granule import Arrays, Notices
from greenup.inputs.sensors.landsat import SENSOR_OF, before_harmonising
from greenup.run.study import Fpar
from greenup.science.indices.quality import Quality
from greenup.science.indices.sun import solar_zenith
from greenup.stages.layout import Layout

_OVERPASS = np.timedelta64(10, "h")  # local mean solar time, for scenes that do not say
_BANDS = ("green", "red", "nir")
_SENSOR_NUMBERS = np.zeros(256, int)
_SENSOR_NUMBERS[list(SENSOR_OF)] = [list(SENSORS).index(name) for name in SENSOR_OF.values()]


def forest_classes(layout: Layout, settings: Fpar) -> tuple[int, ...] | None:
    """The land-cover classes that take the forests' table, or None if one table serves all."""
    if settings.cover or not layout.land_cover:
        return None
    if settings.forest is not None:
        return settings.forest
    if not layout.land_cover.is_igbp:
        raise GreenupError(
            "fpar does not know which classes of land_cover are forest; list them in fpar.forest, "
            "or set fpar.cover to crop or forest for all pixels"
        )
    return tuple(code for code, name in IGBP.items() if name.endswith("forest"))


def fpar_product(layout: Layout, settings: Fpar, dates: np.ndarray, notices: Notices) -> Product:
    forest = forest_classes(layout, settings)
    if forest is None and not settings.cover:
        notices.add("FPAR takes every pixel for a crop; for forests, set land_cover or fpar.cover")
    light = pd.DataFrame(np.nan, pd.DatetimeIndex(dates), ["par", "diffuse_fraction"])
    if isinstance(settings.par, float):
        light["par"] = settings.par
    elif settings.par:
        light = on_dates(read_par(settings.par), dates, "fpar.par", notices)
    if settings.diffuse_fraction is not None:
        light = light.fillna({"diffuse_fraction": settings.diffuse_fraction})
    if clear := light["diffuse_fraction"].isna().sum():
        notices.add(f"total FPAR is for a clear sky on {clear} date(s) with no diffuse fraction")

    attributes = described(science.VARIABLES, Flag, science.FLAG_MEANING)
    if settings.par is None:
        del attributes["apar"]
    key = repr((settings.cover or "crop", forest, settings.cases, prosail_version()))
    compute = partial(_compute, settings, forest)
    title = "Fraction of absorbed photosynthetically active radiation"
    return Product("fpar", title, attributes, compute, key, light, forest is not None)


def _compute(
    settings: Fpar, forest: tuple[int, ...] | None, layout: Layout, seen: Observations
) -> Arrays:
    layers, satellite = seen.layers, seen.layers["satellite"].astype(int)
    cover, masked = (
        np.full(len(satellite), list(COVERS).index(settings.cover or "crop")),
        seen.masked,
    )
    if forest is not None:
        cover[np.isin(seen.land_cover, forest)] = list(COVERS).index("forest")
        masked = masked | (seen.land_cover == NO_CLASS)
    reasons = {
        Flag.MASKED: masked,
        Flag.CLOUD: layers["quality"] == Quality.CLOUD,
        Flag.SNOW: layers["quality"] == Quality.SNOW,
        Flag.WATER: layers["water"] > 0,
        Flag.HAZE: layers["quality"] != Quality.GOOD,
    }
    screened = np.select(list(reasons.values()), list(reasons), Flag.OK)

    bands = [layers[name] for name in _BANDS]
    if layout.study.source.harmonise:  # each sensor has tables of its own
        bands = [before_harmonising(name, layers[name], satellite) for name in _BANDS]
    zenith = layers["zenith"].copy()
    if (unknown := np.isnan(zenith)).any():
        latitude: Any = seen.latitude[unknown]
        zenith[unknown] = solar_zenith(seen.date[unknown] + _OVERPASS, 0, latitude)
    reflectance = np.where(screened == Flag.OK, bands, np.nan)
    found = science.retrieve(
        reflectance, zenith, cover, _SENSOR_NUMBERS[satellite], settings.cases, cached_table
    )
    found["flag"] = np.where(screened == Flag.OK, found["flag"], screened)
    share = seen.given["diffuse_fraction"]
    share = np.where(np.isnan(share), science.clear_sky_share(zenith), share)
    return found | science.in_light(found, share, seen.given["par"])
