"""A footprint from above, and among its pixels."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from greenup.report.style import BLUE, GREY, ORANGE, SKY, new_figure
from greenup.tower.kljun import Bounds
from greenup.tower.physics.flux import FluxGrid
from greenup.tower.physics.view import View
from greenup.tower.pixels import Pixel

_SHARES = (0.8, 0.5)


def _frame(view: View, flux: FluxGrid | None) -> Bounds:
    """A square round the outline, the mast, and the source of half the flux."""
    east, north = (np.append(side, 0) for side in view.outline())
    if flux is not None and (levels := _flux_levels(flux)):
        rows, columns = np.nonzero(flux.density >= max(levels))
        east, north = np.append(east, flux.east[columns]), np.append(north, flux.north[rows])
    half = 0.55 * max(np.ptp(east), np.ptp(north))
    x, y = (east.min() + east.max()) / 2, (north.min() + north.max()) / 2
    return x - half, y - half, x + half, y + half


def footprint_figure(
    view: View, oriented: bool, flux: FluxGrid | None, pixels: list[Pixel]
) -> Figure:
    figure = new_figure(
        5.2,
        f"{view.height:g} m up, {view.off_nadir:g}° off nadir, {view.fov:g}° field of view",
    )
    panels = figure.subplots(1, 1 + bool(pixels), squeeze=False)[0]
    labels = ("east", "north") if oriented else ("across the view", "along the view")
    for axes in panels:
        axes.plot(*view.outline(), color=BLUE, linewidth=1)
        axes.plot(0, 0, "k^", markersize=5, zorder=5)
        axes.set(xlabel=f"{labels[0]}, m", ylabel=f"{labels[1]}, m", aspect=1)

    west, south, east, north = _frame(view, flux)
    x, y = np.linspace(west, east, 700), np.linspace(south, north, 700)
    strength = view.density(view.rays.east, view.rays.north)
    levels = _levels(strength, view.rays.weight)
    if len(levels) == len(_SHARES) and strength.max() > max(levels):
        density = view.density(*np.meshgrid(x, y))
        panels[0].contourf(x, y, density, [*levels, 2 * strength.max()], colors=[SKY, BLUE])
    panels[0].set(xlim=(west, east), ylim=(south, north), title=f"{view.ellipse.area:,.0f} m²")
    handles = [
        Line2D([], [], color="k", marker="^", linestyle="", label="mast"),
        Line2D(
            [], [], color=BLUE, label="99 % of the signal" if view.hemispherical else "edge of view"
        ),
        *(
            Patch(color=c, label=f"{100 * s:g} % of the signal")
            for c, s in zip((SKY, BLUE), _SHARES, strict=True)
        ),
    ]
    if flux is not None:
        levels = _flux_levels(flux)
        for axes in panels if levels else ():
            lines = axes.contour(*flux, list(levels), colors=ORANGE, linewidths=1)
            if axes is panels[0]:
                axes.clabel(lines, fmt={v: f"{100 * s:g} %" for v, s in levels.items()})
        handles += [Line2D([], [], color=ORANGE, label="source of the flux")] * bool(levels)
    if pixels:
        _draw_pixels(panels[1], pixels)
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def _levels(density: np.ndarray, share: np.ndarray) -> dict[float, float]:
    """The densities above which the `_SHARES` arise, of those that the samples reach."""
    order = np.argsort(-density)
    total = np.cumsum(share[order])
    return {float(density[order[np.searchsorted(total, s)]]): s for s in _SHARES if s < total[-1]}


def _flux_levels(flux: FluxGrid) -> dict[float, float]:
    return _levels(flux.density.ravel(), flux.density.ravel() * np.prod(flux.cell))


def _draw_pixels(axes: Axes, pixels: list[Pixel]) -> None:
    for pixel in pixels:
        axes.plot(*pixel.outline.exterior.xy, color=GREY, linewidth=0.6)
        if pixel.signal_share >= 0.005:
            centre = pixel.outline.centroid
            axes.text(
                centre.x, centre.y, f"{100 * pixel.signal_share:.0f} %", ha="center", va="center"
            )
    seen = [p.outline.bounds for p in pixels if p.signal_share >= 0.005 or p.holds_mast]
    reach = 1.1 * np.abs(seen).max()
    axes.set(
        xlim=(-reach, reach), ylim=(-reach, reach), title="MODIS pixels, with shares of the signal"
    )
