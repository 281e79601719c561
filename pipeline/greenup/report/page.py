"""`report.html`: one file, with its figures inside."""

import base64
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import yaml

from greenup.canopy.chapter import canopy_tables
from greenup.report.charts import read_summary
from greenup.report.map_figures import basemap_of
from greenup.report.methods import methods_text
from greenup.report.style import MEAN_UNITS, METRIC_NAMES, PREDICTOR_NAMES, slope_label
from greenup.run.study import METRICS
from greenup.science.seasons.status import EXPLANATIONS, Status
from greenup.stages.layout import Layout
from greenup.store.files import Location, write_whole
from greenup.store.zarrs import open_array
from greenup.version import __version__


def write_page(
    layout: Layout, figures: Mapping[str, tuple[str, str, Location]], notices: list[str]
) -> None:
    """`figures` gives each one's section, caption and PNG file."""
    sections: dict[str, list[dict[str, str]]] = {}
    for name, (section, caption, path) in figures.items():
        image = base64.b64encode(path.read_bytes()).decode()
        sections.setdefault(section, []).append({"name": name, "caption": caption, "image": image})
    template = jinja2.Template(
        (files("greenup.report") / "page.html").read_text("utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    settings = layout.study.model_dump(
        mode="json", exclude={"cluster", "output"}, exclude_none=True
    )
    page = template.render(
        title=layout.study.title or ("Phenology report" if layout.has_seasons else "Canopy report"),
        version=__version__,
        layout=layout,
        projection=basemap_of(layout).name,
        notices=notices,
        sections=sections,
        methods=methods_text(layout),
        settings=yaml.safe_dump(settings, sort_keys=False, allow_unicode=True),
        tables=canopy_tables(layout),
        **_headlines(layout) | {"statuses": _statuses(layout)} if layout.has_seasons else {},
    )
    write_whole(layout.study.output / "report.html", page.encode())


def _number(value: float, pattern: str) -> str:
    return format(value, pattern).replace("-", "−") if np.isfinite(value) else "–"


def _headlines(layout: Layout) -> dict[str, Any]:
    means, slopes, store = [], [], layout.store("panels")
    for row in sorted(
        read_summary(layout, "region").itertuples(),
        key=lambda r: layout.predictors.index(r.predictor),
    ):
        if row.predictor == "time":
            means.append(
                (METRIC_NAMES[row.metric], _number(row.mean, ".1f"), MEAN_UNITS[row.metric])
            )
        where = METRICS.index(row.metric), layout.predictors.index(row.predictor)
        p, p_ols, limit = (open_array(store, name)[where] for name in ("p", "p_ols", "p_limit"))
        cells = np.isfinite(p).sum()
        shares = [
            _number(100 * found.sum() / cells if cells else np.nan, ".0f")
            for found in (p < 0.05, p <= limit, p_ols < 0.05)
        ]
        slopes.append(
            {
                "against": PREDICTOR_NAMES[row.predictor],
                "metric": METRIC_NAMES[row.metric],
                "slope": _number(row.slope, "+.2f"),
                "interval": " to ".join(
                    _number(x, "+.2f") for x in (row.slope_low, row.slope_high)
                ),
                "units": slope_label(row.metric, row.predictor),
                "cells": f"{cells:,}",
                "shares": shares,
            }
        )
    return {"means": means, "slopes": slopes}


def _statuses(layout: Layout) -> list[tuple[str, ...]]:
    counts = read_summary(layout, "coverage").drop(columns="year").sum()
    return [
        (
            f"{code.value} {code.name.lower()}",
            f"{count:,}",
            f"{100 * count / counts.sum():.1f}",
            EXPLANATIONS[code],
        )
        for code, count in zip(Status, counts, strict=True)
        if count
    ]
