"""Trends: each pixel's slopes and tests into `trends.zarr`, and each map's significance level."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from greenup.execution.stage import Stage, Task
from greenup.run.study import METRICS
from greenup.science.stats.fdr import discovery_threshold
from greenup.science.stats.joint import joint_fit
from greenup.science.stats.trend import FIELDS, theil_sen
from greenup.stages.layout import JOINT, Layout, statistic_attributes
from greenup.stages.samples import Sample
from greenup.store.files import fingerprint
from greenup.store.grids import Block, blocks
from greenup.store.zarrs import Schema, Variable, open_array, write_block

JOINT_FIELDS = {
    "joint_slope": "slope in a regression on temperature and precipitation together",
    "joint_p": "two-sided p-value of that slope",
    "joint_r": "partial correlation, given the other of temperature and precipitation",
}
LIMIT_MEANING = "greatest {} that is a discovery at the study's false discovery rate; NaN if none"
_TESTS = ("p", "p_autocorrelated")


def statistics_key(layout: Layout, upstream: Stage) -> str:
    return fingerprint(upstream.key, layout.study.trends.model_dump(), layout.cells)


def statistics_provenance(layout: Layout, title: str) -> dict[str, object]:
    return layout.provenance(title, "source", "phenology", "land_cover", "climate", "trends")


def _fields(layout: Layout) -> dict[str, str]:
    return FIELDS | (JOINT_FIELDS if layout.has_joint_model else {})


def trends_stage(layout: Layout, upstream: Stage) -> Stage:
    key, side = statistics_key(layout, upstream), layout.block_size
    chunks, shards = (1, 1, side, side), (len(METRICS), len(layout.predictors), side, side)
    variables = {
        name: Variable(
            ("metric", "predictor", "y", "x"),
            chunks,
            statistic_attributes(name, text),
            shards=shards,
        )
        for name, text in _fields(layout).items()
    }
    mean = {
        "long_name": "mean over the years; the integral is in index units times days",
        "units": "day",
    }
    variables["mean"] = Variable(
        ("metric", "y", "x"), chunks[1:], mean, shards=(len(METRICS), side, side)
    )
    for test in _TESTS:
        limit = statistic_attributes(test, LIMIT_MEANING.format(test))
        variables[f"{test}_limit"] = Variable(("metric", "predictor"), (1, 1), limit)

    pixels = layout.block_tasks(key, _test_block)
    limits = [
        Task(
            f"{metric}-{predictor}",
            key,
            partial(_find_limits, layout, m, p),
            f"{metric} against {predictor}",
        )
        for m, metric in enumerate(METRICS)
        for p, predictor in enumerate(layout.predictors)
    ]
    attributes = statistics_provenance(layout, "Trends and climate sensitivities of each pixel")
    schema = Schema(
        key, layout.pixel_coordinates(**layout.slope_coordinates()), variables, attributes
    )
    return Stage("trends", [pixels, limits], layout.store("trends"), schema)


def _test_block(layout: Layout, block: Block) -> None:
    sample, store = Sample(layout, block), layout.store("trends")
    if not sample.pixels.size:
        return
    shape = (len(METRICS), len(layout.predictors), len(sample.pixels))
    results = {name: np.full(shape, np.nan, np.float32) for name in _fields(layout)}
    for m, metric in enumerate(METRICS):
        for p, predictor in enumerate(layout.predictors):
            values, (term,) = sample.paired(metric, predictor)
            for name, field in zip(FIELDS, theil_sen(layout.years, values, term), strict=True):
                results[name][m, p] = field
        if layout.has_joint_model:
            values, (first, second) = sample.paired(metric, *JOINT)
            for name, field in joint_fit(
                values, first, second, sample.is_detrended(JOINT[0])
            ).items():
                results[f"joint_{name}"][m, list(map(layout.predictors.index, JOINT))] = field.T
    for name, result in results.items():
        write_block(store, name, (slice(None), slice(None), *block), sample.spread(result))
    means = np.stack([sample.means[metric] for metric in METRICS])
    write_block(store, "mean", (slice(None), *block), sample.spread(means))


def _find_limits(layout: Layout, metric: int, predictor: int) -> None:
    store, rate = layout.store("trends"), layout.study.trends.false_discovery_rate
    for test in _TESTS:
        pieces = partial(_values, layout, open_array(store, test), (metric, predictor))
        write_block(store, f"{test}_limit", (metric, predictor), discovery_threshold(pieces, rate))


def _values(layout: Layout, array: Any, leading: tuple[int, ...]) -> Iterator[np.ndarray]:
    return (values for _, values in map_pieces(layout, array, leading))


def map_pieces(
    layout: Layout, array: Any, leading: tuple[int, ...]
) -> Iterator[tuple[Block, np.ndarray]]:
    """One map of a stored array, in parts of a few million pixels."""
    side = layout.block_size * max(2048 // layout.block_size, 1)
    return ((part, array[(*leading, *part)]) for part in blocks(layout.grid.shape.yx, side))
