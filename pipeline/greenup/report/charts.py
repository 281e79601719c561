"""Figures of the summary tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from greenup.inputs.tables.write import as_given
from greenup.report.style import (
    BLUE,
    GREY,
    METRIC_NAMES,
    ORANGE,
    SKY,
    change_units,
    new_figure,
    slope_label,
)
from greenup.stages.analysis import (
    METRICS,
)
from greenup.stages.layout import Layout
from greenup.stages.product import Canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_BARS = 30


def read_summary(layout: Layout, name: str) -> pd.DataFrame:
    with layout.table(name).open("rb") as stream:
        return pd.read_csv(stream, converters=dict.fromkeys(("zone", "land_cover"), as_given))


def _trends(table: pd.DataFrame, metric: str) -> pd.DataFrame:
    return table[(table["metric"] == metric) & (table["predictor"] == "time")]


def _finish(axes: Axes, metric: str, empty: bool) -> None:
    axes.set_title(METRIC_NAMES[metric])
    if empty:
        axes.text(0.5, 0.5, "no values", ha="center", transform=axes.transAxes)


def anomaly_series(canvas: Canvas) -> Figure:
    from matplotlib.ticker import MaxNLocator

    series, summary = (
        read_summary(canvas.layout, "region_anomalies"),
        read_summary(canvas.layout, "region"),
    )
    figure = new_figure(5, canvas.title)
    for axes, metric in zip(figure.subplots(2, 2, sharex=True).flat, METRICS, strict=True):
        own = series[series["metric"] == metric]
        if len(own):
            axes.plot(own["year"], own["anomaly"], "o-", color=BLUE, markersize=4, linewidth=1)
        for trend in _trends(summary, metric).dropna(subset="slope").itertuples():
            years = own.dropna()["year"]
            label = (
                f"{trend.slope:+.2f} ({trend.slope_low:+.2f} to {trend.slope_high:+.2f}) per year"
            )
            axes.plot(years, trend.slope * (years - years.mean()), color=ORANGE, label=label)
            axes.legend(loc="upper center")
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.margins(y=0.25)
        axes.set_ylabel(f"anomaly, {change_units(metric)}")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        _finish(axes, metric, own.empty)
    return figure


def latitude_profiles(canvas: Canvas) -> Figure:
    table, figure = read_summary(canvas.layout, "latitude"), new_figure(3.8, canvas.title)
    row = figure.subplots(1, 4, sharey=True)
    for axes, metric in zip(row, METRICS, strict=True):
        own = _trends(table, metric)
        if len(own):
            axes.fill_betweenx(
                own["latitude"],
                own["slope_low"],
                own["slope_high"],
                color=SKY,
                alpha=0.4,
                linewidth=0,
            )
            axes.plot(own["slope"], own["latitude"], ".-", color=BLUE)
        axes.axvline(0, color=GREY, linewidth=0.5)
        axes.set_xlabel(slope_label(metric, "time"))
        _finish(axes, metric, own.empty or own["slope"].isna().all())
    row[0].set_ylabel("latitude, °N")
    return figure


def group_bars(name: str, key: str, canvas: Canvas) -> Figure:
    """Trends of the largest zones or classes."""
    table = read_summary(canvas.layout, name).dropna(subset="slope")
    groups = table.groupby(key)["area_km2"].max().astype(float).nlargest(MOST_BARS).index
    figure = new_figure(1.5 + 0.26 * len(groups), canvas.title)
    row, positions = figure.subplots(1, 4, sharey=True), np.arange(len(groups))
    for axes, metric in zip(row, METRICS, strict=True):
        own = _trends(table, metric).drop_duplicates(key).set_index(key).reindex(groups)
        axes.barh(positions, own["slope"], 0.6, color=SKY)
        axes.hlines(positions, own["slope_low"], own["slope_high"], color="black", linewidth=1)
        axes.axvline(0, color=GREY, linewidth=0.5)
        axes.set_xlabel(slope_label(metric, "time"))
        _finish(axes, metric, own.empty)
    row[0].set_yticks(
        positions, [label if len(label) < 32 else f"{label[:30]}…" for label in groups]
    )
    row[0].invert_yaxis()
    return figure
