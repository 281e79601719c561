"""`greenup tower footprint`: what a sensor sees, in figures, on a plot and on a map."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from greenup.errors import GreenupError
from greenup.tower.physics.brdf import ross_li, seen_reflectance
from greenup.tower.physics.view import HEMISPHERE_SHARE, View, blocked_view, mast_shadow

if TYPE_CHECKING:  # the geometry alone needs NumPy only, and answers at once
    from greenup.tower.physics.flux import FluxGrid
    from greenup.tower.pixels import Pixel

Facts = dict[str, Any]
_FLUX_REACH = 25  # flux heights; the plot's grid holds most of a daytime footprint
_NEEDS = {
    "mast_width": "boom",
    "boom": "mast_width",
    "brdf": "sun",
    "sun": "brdf",
    "lat": "lon",
    "lon": "lat",
    "turbulence": "flux_height",
    "flux_height": "turbulence",
    "boundary_layer": "turbulence",
}


@dataclass(frozen=True)
class Request:
    """The command's options, under their own names."""

    height: float
    off_nadir: float
    fov: float
    azimuth: float | None = None
    response: Path | None = None
    within: float | None = None
    mast_width: float | None = None
    boom: float | None = None
    brdf: tuple[float, float, float] | None = None
    sun: tuple[float, float] | None = None
    flux_grid: Path | None = None
    turbulence: Path | None = None
    flux_height: float | None = None
    boundary_layer: float | None = None
    flux_mast: tuple[float, float] = (0.0, 0.0)
    renames: Mapping[str, str] = field(default_factory=dict)
    lat: float | None = None
    lon: float | None = None
    pixel: int = 500

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        facing = ("brdf", "flux_grid", "turbulence", "lat") if self.off_nadir else ()
        for name, value in given.items():
            flag = "--" + name.replace("_", "-")
            if isinstance(value, float | tuple) and not np.isfinite(value).all():
                raise GreenupError(f"{flag} is {value}; give a number")
            for other in _NEEDS.get(name, name), "azimuth" if name in facing else name:
                if other not in given:
                    raise GreenupError(f"{flag} needs --{other.replace('_', '-')}; add it")
        if self.flux_grid and self.turbulence:
            raise GreenupError("--flux-grid and --turbulence each give a flux footprint; use one")


def describe(request: Request, out: Path | None) -> Facts:
    """The footprint's figures, each named with its unit. Files are written if there is an `out`."""
    response = None
    if request.response:
        from greenup.tower.tables.footprints import read_response

        response = read_response(request.response)
    view = View(request.height, request.off_nadir, request.fov, request.azimuth or 0.0, response)
    facts = _geometry(view) | _extras(view, request)
    flux = None
    if request.flux_grid or request.turbulence:
        found, flux = _flux(view, request, to_plot=out is not None)
        facts |= found

    geojson, pixels = None, []
    if request.lon is not None and request.lat is not None:
        from greenup.tower.pixels import Map, described

        place = Map(request.lon, request.lat)
        pixels = place.pixels(view, request.pixel)
        geojson = place.geojson(view, dict(facts), pixels)
        facts["modis_pixels"] = [
            described(p) for p in pixels if p.signal_share >= 0.0005 or p.holds_mast
        ]
    if out:
        _write(out, request, view, flux, pixels, {"json": facts, "geojson": geojson})
    return facts


def _geometry(view: View) -> Facts:
    centre, along, across = view.ellipse
    return {
        "area_m2": view.ellipse.area,
        "length_m": 2 * along,
        "width_m": 2 * across,
        "near_m": centre - along,
        "far_m": centre + along,
        "signal_in_outline": HEMISPHERE_SHARE if view.hemispherical else 1.0,
        **{f"radius_{share}_m": view.radius_holding(share / 100) for share in (50, 80, 90, 99)},
        "path_length_m": view.path_length,
    }


def _extras(view: View, request: Request) -> Facts:
    facts = {}
    if request.within is not None:
        facts["signal_within"] = view.share_within(request.within)
    if view.response:
        facts["response_beyond_fov"] = view.response.share_beyond(view.fov / 2)
    if request.mast_width is not None and request.boom is not None:
        if not view.hemispherical:
            raise GreenupError("the mast's shares hold for a hemispherical view; give --fov 180")
        facts["mast_blocked"] = blocked_view(request.mast_width, request.boom)
        facts["mast_shadow"] = mast_shadow(request.mast_width, view.height)
    if request.brdf and request.sun:
        surface = ross_li(*request.brdf, *request.sun)
        axis, nadir = surface(np.array([view.off_nadir, 0]), np.full(2, view.azimuth + 180))
        facts["reflectance_seen"] = seen_reflectance(view, surface)
        facts |= {"reflectance_on_axis": float(axis), "reflectance_at_nadir": float(nadir)}
    return facts


def _flux(view: View, request: Request, to_plot: bool) -> tuple[Facts, "FluxGrid | None"]:
    from greenup.tower.kljun import Turbulence
    from greenup.tower.physics.flux import covered_share
    from greenup.tower.tables.footprints import read_flux_grid, read_turbulence

    x, y = request.flux_mast
    if request.flux_grid:
        grid = read_flux_grid(request.flux_grid)
        grid = grid._replace(east=grid.east + x, north=grid.north + y)
        return {"flux_covered": covered_share(view, grid), "flux_in_grid": grid.total}, grid

    assert request.turbulence and request.flux_height is not None
    weather = read_turbulence(request.turbulence, request.renames)
    air = Turbulence.of(weather, request.flux_height, request.boundary_layer)
    east, north = view.outline()
    near = air.footprint((east.min(), north.min(), east.max(), north.max()), (x, y))
    facts = {
        "flux_covered": covered_share(view, near),
        "flux_records": len(air.weather),
        "flux_records_left_out": air.left_out,
    }
    reach = _FLUX_REACH * air.height
    wide = (x - reach, y - reach, x + reach, y + reach)
    return facts, air.footprint(wide, (x, y)) if to_plot else None


def _write(
    out: Path,
    request: Request,
    view: View,
    flux: "FluxGrid | None",
    pixels: "list[Pixel]",
    objects: Facts,
) -> None:
    from greenup.report.style import render, styled
    from greenup.tower.footprint_plot import footprint_figure
    from greenup.tower.output import write_folder

    files = {
        f"footprint.{kind}": found and json.dumps(found).encode() for kind, found in objects.items()
    }
    with styled():
        oriented = request.azimuth is not None or not view.off_nadir
        figure = footprint_figure(view, oriented, flux, pixels)
        files |= {f"footprint.{kind}": render(figure, kind) for kind in ("png", "pdf")}
    write_folder(out, files, [request.response, request.flux_grid, request.turbulence])


def as_text(facts: Facts) -> str:
    lines = []
    for name, value in facts.items():
        if name != "modis_pixels":
            decimals = 0 if isinstance(value, int) else 2 if name.endswith(("_m", "_m2")) else 4
            lines.append(f"{name:<24}{value:>12,.{decimals}f}")
    lines += [
        f"MODIS {p['tile']}, row {p['row']}, column {p['column']}: {p['signal_share']:.1%} of the "
        f"signal{', and the mast' * p['holds_mast']}"
        for p in facts.get("modis_pixels", ())
    ]
    return "\n".join(lines)
