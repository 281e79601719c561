"""Panels: a regression per climate cell into `panels.zarr`, reduced from sums over the blocks."""

from functools import partial

import numpy as np

from greenup.execution.stage import Stage, Task
from greenup.run.study import METRICS
from greenup.science.stats.fdr import discovery_threshold
from greenup.science.stats.panel import FIELDS, Sums, solve_panels, sum_cells
from greenup.stages.layout import JOINT, Layout, load_arrays, save_arrays, statistic_attributes
from greenup.stages.samples import Sample
from greenup.stages.trends import JOINT_FIELDS, LIMIT_MEANING, statistics_key, statistics_provenance
from greenup.store.grids import Block
from greenup.store.zarrs import Schema, Variable, open_array, write_block

_JOINT_FIELDS = JOINT_FIELDS | {"joint_stderr": "standard error of that slope"}
_MONTHS = {
    end: f"{end} month of the climate window; 1 is January of the season's year"
    for end in ("first", "last")
}


def _models(layout: Layout) -> list[tuple[str, ...]]:
    return [(name,) for name in layout.predictors] + [JOINT] * layout.has_joint_model


def panels_stage(layout: Layout, upstream: Stage) -> Stage:
    key, plane = statistics_key(layout, upstream), ("latitude", "longitude")
    fields = FIELDS | (_JOINT_FIELDS if layout.has_joint_model else {})
    variables = {
        name: Variable(
            ("metric", "predictor", *plane),
            (1, 1, *layout.cells.shape),
            statistic_attributes(name, text),
        )
        for name, text in fields.items()
    }
    variables["p_limit"] = Variable(
        ("metric", "predictor"), (1, 1), statistic_attributes("p", LIMIT_MEANING.format("p"))
    )
    for end, text in _MONTHS.items() if len(layout.predictors) > 1 else ():
        variables[f"{end}_month"] = Variable(
            ("metric", *plane), (1, *layout.cells.shape), statistic_attributes(end, text)
        )

    sums = layout.block_tasks(key, _sum_block, "panels")
    solutions = [Task(metric, key, partial(_solve, layout, metric), metric) for metric in METRICS]
    coordinates = layout.cells.coordinates().assign_coords(layout.slope_coordinates())
    attributes = statistics_provenance(layout, "Trends and climate sensitivities of each cell")
    return Stage(
        "panels",
        [sums, solutions],
        layout.store("panels"),
        Schema(key, coordinates, variables, attributes),
    )


def _sum_block(layout: Layout, block: Block) -> None:
    sample = Sample(layout, block)
    cells = np.unique(sample.cell[sample.cell >= 0])
    position = np.where(sample.cell >= 0, np.searchsorted(cells, sample.cell), -1)
    arrays: dict[str, np.ndarray] = {}
    for metric in METRICS if cells.size else ():
        for model in _models(layout):
            sums = sum_cells(*sample.paired(metric, *model), position, len(cells))
            prefix = f"{metric}/{'+'.join(model)}/"
            arrays |= {
                prefix + name: part for name, part in (sums._asdict() | {"cells": cells}).items()
            }
    save_arrays(layout.partial_sums("panels", block), arrays)


def _solve(layout: Layout, metric: str) -> None:
    store, shape, m = layout.store("panels"), layout.cells.shape, METRICS.index(metric)
    settings = layout.study.trends
    for model in _models(layout):
        total = Sums.zeros(int(np.prod(shape)), len(layout.years), len(model))
        for block in layout.blocks:
            part = load_arrays(layout.partial_sums("panels", block), f"{metric}/{'+'.join(model)}/")
            for name, array in total._asdict().items() if part else ():
                array[part["cells"]] += part[name]
        solved = solve_panels(
            layout.years, total, settings.min_pixels, settings.detrend and model != ("time",)
        )
        if model == JOINT:
            solved = {name: solved[name.removeprefix("joint_")] for name in _JOINT_FIELDS}
        for k, p in enumerate(map(layout.predictors.index, model)):
            for name, values in solved.items():
                write_block(store, name, (m, p), values[:, k].reshape(shape))
            if model != JOINT:
                limit = discovery_threshold(solved["p"].T.__iter__, settings.false_discovery_rate)
                write_block(store, "p_limit", (m, p), limit)
    for end in _MONTHS if len(layout.predictors) > 1 else ():
        months = open_array(layout.work("windows.zarr"), f"{end}_month")[m]
        write_block(store, f"{end}_month", (m,), months)
