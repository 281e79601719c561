"""What footprints are made from: a sensor's response, a flux footprint's grid, and turbulence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.tables.header import read_table
from greenup.inputs.tables.table import Table
from greenup.store.files import Location
from greenup.tower.physics.flux import FluxGrid
from greenup.tower.physics.view import Response

# AmeriFlux's names come first.
_TURBULENCE = {
    "ustar": ("ustar", "u_star"),
    "mo_length": ("mo_length", "l"),
    "v_sigma": ("v_sigma", "sigma_v"),
    "wd": ("wd", "wind_dir"),
    "ws": ("ws", "wind_speed"),
}
_EAST, _NORTH = ("east", "east_m|x|x_m"), ("north", "north_m|y|y_m")


def _column(table: Table, *patterns: str) -> str:
    if not (column := table.find(*patterns)):
        raise GreenupError(
            f"{table.name} has no column {patterns[0]}, only {table.columns_found}; add it, or "
            "rename yours"
        )
    return column


def _complete(table: Table, *patterns: str) -> pd.Series:
    values = table.numbers(column := _column(table, *patterns))
    if values.isna().any():
        raise GreenupError(f"{table.place(column)(values.isna().idxmax())} is empty; give a number")
    return values


def read_response(path: Location) -> Response:
    """Columns `angle` and `response`. Angles on the two sides of the axis are averaged."""
    table = read_table(path, ("angle", "angle_deg"), None)
    angle, signal = _complete(table, "angle", "angle_deg"), _complete(table, "response")
    curve = signal.clip(lower=0).groupby(angle).mean()  # noise dips below zero in the wings
    off_axis = np.unique(np.abs(curve.index))
    if len(off_axis) < 2 or off_axis[-1] > 90 or signal.min() < -0.05 * signal.max():
        raise GreenupError(
            f"{path} needs two or more angles within 90° of the axis, each with a response that is "
            "not negative; give a linear scale"
        )
    sides = [np.interp(sign * off_axis, curve.index, curve, np.nan, np.nan) for sign in (1, -1)]
    return Response(off_axis, np.nanmean(sides, axis=0))


def read_flux_grid(path: Location) -> FluxGrid:
    """Columns `east`, `north`, and `density` per m² or `weight`, which is scaled to sum to 1."""
    table = read_table(path, _EAST, None)
    if not (kind := table.find("density", "weight")):
        raise GreenupError(
            f"{path} has no column density (the flux's share per m²) or weight (in any unit); "
            "name yours as one of them"
        )
    cells = pd.DataFrame({"east": _complete(table, *_EAST), "north": _complete(table, *_NORTH)})
    cells = cells.assign(value=table.numbers(kind).fillna(0)).drop_duplicates()
    east, north = np.unique(cells["east"]), np.unique(cells["north"])
    even = all(len(a) > 1 and np.ptp(np.diff(a)) < 0.02 * np.diff(a).mean() for a in (east, north))
    if not even or cells.duplicated(["east", "north"]).any():
        raise GreenupError(f"{path} is not an even grid with one row to a cell; resample it")
    if cells["value"].min() < 0 or not cells["value"].sum() > 0:
        raise GreenupError(f"{path} has a negative {kind}, or none above zero; check the column")
    if max(np.abs(east).min(), np.abs(north).min()) > 5000 or np.ptp(east) + np.ptp(north) < 2:
        raise GreenupError(f"{path} is not in metres from the flux mast; subtract its position")
    values = cells.pivot(index="north", columns="east", values="value").fillna(0).to_numpy()
    grid = FluxGrid(east, north, values)
    if kind == "weight":
        return grid._replace(density=values / grid.total)
    if grid.total > 1.05:
        raise GreenupError(
            f"{path} holds {grid.total:.3g} times the whole flux; give density per m², or call the "
            "column weight"
        )
    return grid


def read_turbulence(path: Location, renames: Mapping[str, str]) -> pd.DataFrame:
    """The columns of `_TURBULENCE`, and `pblh`, which may be all missing."""
    table = read_table(path, _TURBULENCE["ustar"], renames)
    weather = {}
    for name, patterns in _TURBULENCE.items():
        if not (column := table.find(*patterns)):
            raise GreenupError(
                f"{path} has no {name.upper()}, only {table.columns_found}; name it with "
                f"--column {name}=NAME"
            )
        weather[name] = table.numbers(column)
    return pd.DataFrame(weather).assign(
        pblh=table.numbers("pblh") if "pblh" in table.cells else np.nan
    )
