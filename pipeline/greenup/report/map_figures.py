"""Figures that are maps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from greenup.report.basemap import Basemap
from greenup.report.style import MEAN_UNITS, METRIC_NAMES, WIDTH, new_figure, slope_label
from greenup.stages.analysis import (
    METRICS,
    Analysis,
)
from greenup.stages.product import Canvas
from greenup.store.grids import lattice
from greenup.store.zarrs import open_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DOTS = 50  # across a map; of more cells than that, a regular sample is marked


class Panel(NamedTuple):
    name: str  # of its GeoTIFF
    title: str
    units: str
    diverging: bool = False
    marks: tuple[np.ndarray, np.ndarray] | None = None  # longitudes and latitudes
    mark_size: float = 0
    limits: tuple[float, float] | None = None  # of the colours, if no value can lie beyond


def basemap_of(canvas: Canvas) -> Basemap:
    west, south, east, north = canvas.bounds
    longitude, latitude = lattice(canvas.layout.grid)
    return Basemap(longitude.clip(west, east), latitude.clip(south, north), canvas.zones)


def say_if_empty(axes: Axes, values: Any) -> None:
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "no values", ha="center", transform=axes.transAxes)


def draw_maps(canvas: Canvas, panels: list[Panel]) -> Figure:
    from matplotlib.ticker import MaxNLocator

    basemap, rows = basemap_of(canvas), (len(panels) + 1) // 2
    figure = new_figure(rows * (0.385 * WIDTH * basemap.aspect + 0.6) + 0.3, canvas.title)
    grid = figure.subplots(rows, min(len(panels), 2), squeeze=False)
    for spare in grid.flat[len(panels) :]:
        spare.remove()
    for axes, panel in zip(grid.flat, panels, strict=False):
        image = basemap.warp(canvas.layout.map(panel.name))
        values = image[np.isfinite(image)]
        low, high = np.percentile(values, (2, 98)) if values.size else (0, 1)
        colours: dict[str, Any] = {"cmap": "viridis", "vmin": low, "vmax": high}
        if panel.diverging:
            limit = max(-low, high) or 1
            colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        elif panel.limits:
            colours["vmin"], colours["vmax"] = panel.limits
        shown = basemap.show(axes, image, **colours)
        bar = figure.colorbar(
            shown,
            cax=axes.inset_axes((1.03, 0, 0.04, 1)),
            label=panel.units,
            extend="neither" if panel.limits else "both",
        )
        bar.locator = MaxNLocator(5, integer=panel.units in ("year", "years"))
        axes.set_title(panel.title)
        say_if_empty(axes, values)
        if panel.marks is not None:
            size = panel.mark_size
            style = {"markersize": size, "markeredgewidth": size / 6, "markeredgecolor": "white"}
            axes.plot(
                *basemap.project(*panel.marks),
                "ko",
                scalex=False,
                scaley=False,
                rasterized=True,
                **style,
            )
    return figure


def mean_maps(canvas: Canvas) -> Figure:
    return draw_maps(canvas, [Panel(f"{m}_mean", METRIC_NAMES[m], MEAN_UNITS[m]) for m in METRICS])


def slope_maps(analysis: Analysis, predictor: str, of_panels: bool, canvas: Canvas) -> Figure:
    store, cells, panels = canvas.layout.store("panels"), analysis.cells, []
    size = np.clip(90 / max(cells.shape), 1.8, 4.5)
    for m, metric in enumerate(METRICS):
        where = m, analysis.predictors.index(predictor)
        significant = open_array(store, "p")[where] <= open_array(store, "p_limit")[where]
        stride = -(-max(cells.shape) // _MOST_DOTS)
        rows, columns = np.nonzero(significant[::stride, ::stride])
        marks = cells.longitude.centres[stride * columns], cells.latitude.centres[stride * rows]
        name = f"{metric}_{predictor}{'_panel' * of_panels}_slope"
        panels.append(
            Panel(name, METRIC_NAMES[metric], slope_label(metric, predictor), True, marks, size)
        )
    return draw_maps(canvas, panels)


def coverage_map(canvas: Canvas) -> Figure:
    first, last = canvas.layout.years[[0, -1]]
    return draw_maps(
        canvas,
        [
            Panel(
                "years_with_dates", "Years with both dates", "years", limits=(0, last - first + 1)
            ),
            Panel("regularity", "Main seasons at the usual time", "share", limits=(0, 1)),
            Panel("change_year", "Lasting change of cover", "year", limits=(first, last)),
        ],
    )


def forcing_maps(canvas: Canvas) -> Figure:
    requirement = Panel("forcing_requirement", "Forcing requirement", "°C days")
    return draw_maps(
        canvas, [requirement, Panel("forcing_rmse", "Leave-one-year-out error", "days")]
    )
