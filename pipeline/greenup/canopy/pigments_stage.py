"""Pigments: each Hyperion observation of the cube into `pigments.zarr`."""

from functools import partial

import numpy as np
import pandas as pd

from greenup.canopy.attributes import described
from greenup.canopy.field_tables import read_irradiance, read_leaf_albedo
from greenup.canopy.per_date import Observations, Product, on_dates
from greenup.canopy.physics import optics
from greenup.canopy.physics import pigments as science
from greenup.canopy.physics.pigments import BANDS, Flag
from greenup.inputs.sensors.archive import Archive
from greenup.inputs.sensors.granule import Arrays, Notices, examples
from greenup.run.study import Pigments
from greenup.stages.layout import Layout

_SHARES = ["at_531", "at_570"]


def pigments_product(
    layout: Layout, settings: Pigments, archive: Archive, notices: Notices
) -> Product:
    source, attributes = (
        layout.study.source,
        described(science.VARIABLES, Flag, science.FLAG_MEANING),
    )
    shares = pd.DataFrame(np.nan, pd.DatetimeIndex(layout.time), _SHARES)
    if settings.irradiance:
        table = read_irradiance(settings.irradiance).dropna()
        shares = on_dates(table, layout.time, "pigments.irradiance", notices)
    if settings.diffuse_fraction:
        shares = shares.fillna(dict(zip(_SHARES, settings.diffuse_fraction, strict=True)))
    elif not settings.irradiance:
        del attributes["leaf_pri"]

    albedo = None
    if source.top_of_atmosphere:  # air scatters and absorbs in the red edge too
        notices.add("the shadow fraction needs surface reflectance, so only the indices are given")
        del attributes["shadow"]
        for name in attributes.keys() - {"flag"}:
            attributes[name]["long_name"] = f"top-of-atmosphere {attributes[name]['long_name']}"
    else:
        albedo = science.in_red_edge(
            *read_leaf_albedo(settings.leaf_albedo)
            if settings.leaf_albedo
            else (optics.WAVELENGTHS, science.pine_albedo())
        ).round(6)  # the same on every machine, and so is the key
        sunless = [g for g in archive.granules if getattr(g.decode, "zenith", None) is None]
        if sunless:
            notices.add(
                f"there is no shadow fraction for {examples([str(g.dates[0]) for g in sunless])}; "
                "add `sun elevation` to the ENVI header"
            )
    if source.destripe is None:
        notices.add("stripes are left as they are; source.destripe: true removes them")
    key = repr(None if albedo is None else albedo.tolist())
    title = "Pigment indices and shadow fraction"
    return Product("pigments", title, attributes, partial(_compute, albedo), key, shares)


def _compute(albedo: np.ndarray | None, layout: Layout, seen: Observations) -> Arrays:
    bands = {name: np.where(seen.masked, np.nan, seen.layers[name]) for name in BANDS}
    shares = np.array([seen.given[name] for name in _SHARES])
    found = science.derive(bands, seen.layers["zenith"], albedo, shares)
    found["flag"][seen.masked] = Flag.MASKED
    return found
