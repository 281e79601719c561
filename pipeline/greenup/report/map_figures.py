"""Figures that are maps."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from greenup.report.basemap import Basemap
from greenup.report.style import MEAN_UNITS, METRIC_NAMES, WIDTH, new_figure, slope_label
from greenup.run.plan import study_bounds
from greenup.run.study import METRICS
from greenup.stages.layout import Layout
from greenup.stages.maps import map_path
from greenup.store.grids import lattice
from greenup.store.zarrs import open_array

_MOST_DOTS = 50  # across a map; of more cells than that, a regular sample is marked


class Panel(NamedTuple):
    name: str  # of its GeoTIFF
    title: str
    units: str
    diverging: bool = False
    marks: tuple[np.ndarray, np.ndarray] | None = None  # longitudes and latitudes


def basemap_of(layout: Layout) -> Basemap:
    west, south, east, north = study_bounds(layout.study, layout.grid)
    longitude, latitude = lattice(layout.grid)
    return Basemap(longitude.clip(west, east), latitude.clip(south, north), layout.zones)


def say_if_empty(axes: Axes, values: Any) -> None:
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, "no values", ha="center", transform=axes.transAxes)


def _draw(layout: Layout, panels: list[Panel]) -> Figure:
    basemap, rows = basemap_of(layout), (len(panels) + 1) // 2
    figure = new_figure(rows * (0.385 * WIDTH * basemap.aspect + 0.6) + 0.3, layout.study.title)
    grid = figure.subplots(rows, min(len(panels), 2), squeeze=False)
    for axes, panel in zip(grid.flat, panels, strict=True):
        image = basemap.warp(map_path(layout, panel.name))
        values = image[np.isfinite(image)]
        low, high = np.percentile(values, (2, 98)) if values.size else (0, 1)
        colours: dict[str, Any] = {"cmap": "viridis", "vmin": low, "vmax": high}
        if panel.diverging:
            limit = max(-low, high) or 1
            colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        elif panel.units == "years":
            colours |= {"vmin": 0, "vmax": len(layout.years)}
        shown = basemap.show(axes, image, **colours)
        bar = figure.colorbar(
            shown,
            cax=axes.inset_axes((1.03, 0, 0.04, 1)),
            label=panel.units,
            extend="neither" if panel.units == "years" else "both",
        )
        bar.locator = MaxNLocator(5, integer=panel.units == "years")
        axes.set_title(panel.title)
        say_if_empty(axes, values)
        if panel.marks is not None:
            size = np.clip(90 / max(layout.cells.shape), 1.8, 4.5)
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


def mean_maps(layout: Layout) -> Figure:
    return _draw(layout, [Panel(f"{m}_mean", METRIC_NAMES[m], MEAN_UNITS[m]) for m in METRICS])


def slope_maps(layout: Layout, predictor: str, of_panels: bool) -> Figure:
    store, cells, panels = layout.store("panels"), layout.cells, []
    for m, metric in enumerate(METRICS):
        where = m, layout.predictors.index(predictor)
        significant = open_array(store, "p")[where] <= open_array(store, "p_limit")[where]
        stride = -(-max(cells.shape) // _MOST_DOTS)
        rows, columns = np.nonzero(significant[::stride, ::stride])
        marks = cells.longitude.centres[stride * columns], cells.latitude.centres[stride * rows]
        name = f"{metric}_{predictor}{'_panel' * of_panels}_slope"
        panels.append(
            Panel(name, METRIC_NAMES[metric], slope_label(metric, predictor), True, marks)
        )
    return _draw(layout, panels)


def coverage_map(layout: Layout) -> Figure:
    return _draw(layout, [Panel("years_with_dates", "Years with both dates", "years")])


def forcing_maps(layout: Layout) -> Figure:
    requirement = Panel("forcing_requirement", "Forcing requirement", "°C days")
    return _draw(layout, [requirement, Panel("forcing_rmse", "Leave-one-year-out error", "days")])
