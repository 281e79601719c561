"""The report stage: each figure is a task, and the page follows them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from greenup.canopy import figures as canopy_figures
from greenup.canopy.chapter import SECTIONS
from greenup.canopy.figures import MOST_PLOTS
from greenup.execution.stage import Stage, Task
from greenup.report import charts, map_figures, pixel
from greenup.report.page import write_page
from greenup.report.style import PREDICTOR_NAMES, render, styled
from greenup.run.study import CANOPY_PRODUCTS, Study
from greenup.stages.layout import Layout
from greenup.stages.summaries import groupings
from greenup.store.files import Location, fingerprint, write_whole

_DOTS = (
    "Dots mark cells whose panel slope is significant under false-discovery-rate control (a "
    "regular sample of them, on large maps)."
)


class Entry(NamedTuple):
    section: str
    caption: str
    draw: Callable[..., Any]
    arguments: tuple[Any, ...] = ()


def _entries(layout: Layout) -> dict[str, Entry]:
    return _canopy_entries(layout) | (_season_entries(layout) if layout.has_seasons else {})


def _canopy_entries(layout: Layout) -> dict[str, Entry]:
    entries, pigments = {}, layout.study.pigments
    for product in layout.study.canopy_products:
        section = SECTIONS[product]
        caption = "The dates with most values, up to three, and their flags."
        entries[product] = Entry(section, caption, canopy_figures.scene_maps, (product,))
        if len(layout.time) > 1:
            caption = "Means over each date's pixels that have values, which differ with cloud."
            entries[f"{product}_means"] = Entry(
                section, caption, canopy_figures.mean_series, (product,)
            )
    if pigments and pigments.plots:
        caption = f"The indices of each plot's mean spectrum, for up to {MOST_PLOTS} plots."
        entries["plots"] = Entry("Plots", caption, canopy_figures.plot_series)
        if pigments.chambers or pigments.xanthophylls:
            caption = "Each index against the shoots' state. Solid lines have p under 0.05."
            entries["plot_regressions"] = Entry("Plots", caption, canopy_figures.plot_regressions)
    return entries


def _season_entries(layout: Layout) -> dict[str, Entry]:
    entries = {
        "seasons": Entry(
            "Seasons", "Means of the main season over all years.", map_figures.mean_maps
        )
    }
    for predictor in layout.predictors:
        section, against = (
            "Trends" if predictor == "time" else "Climate sensitivities",
            PREDICTOR_NAMES[predictor],
        )
        for name, what, of_panels in (
            ("pixels", "Theil-Sen slopes of pixels", False),
            ("panels", "Panel slopes of cells", True),
        ):
            caption = f"{what} against {against}. {_DOTS}"
            entries[f"{predictor}_{name}"] = Entry(
                section, caption, map_figures.slope_maps, (predictor, of_panels)
            )
    intervals = "with 95 % intervals"
    entries["anomalies"] = Entry(
        "Regions",
        f"Area-weighted anomalies of the whole area, and their trends {intervals}.",
        charts.anomaly_series,
    )
    entries["latitude"] = Entry(
        "Regions", f"Trends by latitude, {intervals}.", charts.latitude_profiles
    )
    for table, groups in ("zones", "zones"), ("land_cover", "land-cover classes"):
        if table in groupings(layout):
            entries[table] = Entry(
                "Regions",
                f"Trends of the largest {groups}, {intervals}.",
                charts.group_bars,
                (table,),
            )
    if layout.study.forcing:
        caption = (
            "The forcing that each pixel needs for its start of season, and the model's root "
            "mean square error."
        )
        entries["forcing"] = Entry("Forcing model", caption, map_figures.forcing_maps)
    entries["coverage"] = Entry(
        "Coverage",
        "Years in which the main season has a start and an end.",
        map_figures.coverage_map,
    )
    entries["fits"] = Entry(
        "Sample fits",
        "Pixels at the 5th, 35th, 65th and 95th percentile of season length.",
        pixel.sample_fits,
    )
    return entries


def _path(layout: Layout, name: str, kind: str) -> Location:
    return layout.study.output / "figures" / f"{name}.{kind}"


def report_stage(layout: Layout, upstream: list[Stage], notices: list[str]) -> Stage:
    key = fingerprint([stage.key for stage in upstream], layout.study.title)
    figures = [
        Task(
            name,
            key,
            partial(_draw, layout, name, entry),
            f"the figure {name}",
            (_path(layout, name, "png"), _path(layout, name, "pdf")),
        )
        for name, entry in _entries(layout).items()
    ]
    figures.sort(key=lambda task: task.name != "fits")  # the slowest must not be left for last
    page_key = fingerprint(key, notices, _settings_identity(layout.study))
    page = Task(
        "page",
        page_key,
        partial(_write_page, layout, notices),
        "the page",
        (layout.study.output / "report.html",),
    )
    return Stage("report", [figures, [page]])


def _settings_identity(study: Study) -> str:
    """Keys that were added after a release count only when set, so finished runs stay finished."""
    unset: dict[str, Any] = {name: True for name in CANOPY_PRODUCTS if not getattr(study, name)}
    unset["source"] = {k for k in ("destripe", "cross_track") if getattr(study.source, k) is None}
    return study.model_dump_json(exclude={"cluster": True, "output": True} | unset)


def _draw(layout: Layout, name: str, entry: Entry) -> None:
    with styled():
        figure = entry.draw(layout, *entry.arguments)
        for kind in "png", "pdf":
            write_whole(_path(layout, name, kind), render(figure, kind))


def _write_page(layout: Layout, notices: list[str]) -> None:
    figures = {
        name: (e.section, e.caption, _path(layout, name, "png"))
        for name, e in _entries(layout).items()
    }
    write_page(layout, figures, notices)
