"""The flux footprint of Kljun et al. (2015), as the package fluxprint computes it."""

from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.tower.physics.flux import FluxGrid

Bounds = tuple[float, float, float, float]  # west, south, east, north
_CELLS = 200  # along the longer side


class Turbulence(NamedTuple):
    """Records within the model's range, at a flux sensor `height` above the displacement height."""

    weather: pd.DataFrame
    height: float
    left_out: int

    @classmethod
    def of(cls, weather: pd.DataFrame, height: float, boundary_layer: float | None) -> "Turbulence":
        if not find_spec("fluxprint"):
            raise GreenupError("Kljun's footprint needs greenup's `flux` extra; install it")
        if not height > 0:
            raise GreenupError(f"--flux-height is {height:g}; give metres above the displacement")
        if boundary_layer is None and weather["pblh"].isna().all():
            raise GreenupError("the turbulence table has no PBLH; give --boundary-layer in metres")
        w = weather.fillna({"pblh": boundary_layer or np.nan})
        valid = (w["ustar"] > 0.1) & (w["v_sigma"] > 0) & (w["ws"] > 0) & w["wd"].between(0, 360)
        valid &= (w["pblh"] > max(height, 10)) & (w["mo_length"] != 0)
        valid &= height / w["mo_length"] > -15.5
        if not valid.any():
            raise GreenupError(
                f"none of the {len(w)} turbulence records is complete and within the model's "
                "range; it needs USTAR above 0.1 m/s, and a boundary layer above the sensor"
            )
        return cls(w[valid], height, int((~valid).sum()))

    def footprint(self, bounds: Bounds, mast: tuple[float, float]) -> FluxGrid:
        """The mean footprint over `bounds`, for a flux sensor at `mast`. It is not rescaled."""
        from fluxprint.model import get_model

        west, south, east, north = np.subtract(bounds, mast * 2)
        cell, w = max(east - west, north - south) / _CELLS, self.weather
        found = get_model("kljun2015")(
            zm=self.height,
            umean=w["ws"].tolist(),
            wind_dir=w["wd"].tolist(),
            **{name: w[name].tolist() for name in ("ustar", "pblh", "mo_length", "v_sigma")},
            domain=[west - cell, east + cell, south - cell, north + cell],
            dx=float(cell),
            dy=float(cell),
            smooth=False,
            verbosity=0,
        )
        return FluxGrid(found.x + mast[0], found.y + mast[1], np.asarray(found.f))
