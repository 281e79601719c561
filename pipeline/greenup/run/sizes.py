"""Estimates of what a run needs."""

import math

import numpy as np

from greenup.execution.stage import Stage
from greenup.stages.layout import Layout
from greenup.store.cube import LAYERS

_LIBRARIES = 0.55 * 2**30  # a worker with everything imported and compiled
_CANOPY = 0.4 * 2**30  # lookup tables and a task's results, or a whole scene to destripe


def files_and_bytes(stage: Stage, layout: Layout) -> tuple[int, int]:
    """At most this much is written, records included."""
    files, size = len(stage.tasks) + sum(len(task.files) for task in stage.tasks), 0
    if stage.name == "maps":
        size = (
            6
            * math.prod(layout.grid.shape)
            * sum("_panel" not in task.name for task in stage.tasks)
        )
    for variable in stage.schema.variables.values() if stage.schema else ():
        assert stage.schema
        shape = [stage.schema.coordinates.sizes[name] for name in variable.dimensions]
        unit = variable.shards or variable.chunks
        count = math.prod(-(-length // side) for length, side in zip(shape, unit, strict=True))
        written = len(stage.tasks) if stage.name == "ingest" else count  # not where no tile lies
        files += written + 1
        size += math.prod(shape) * np.dtype(variable.dtype).itemsize * written // count
    return files, size


def worker_memory(layout: Layout, ingest: Stage) -> float:
    """Bytes, for the larger of an ingest task and a phenology task."""
    assert ingest.schema
    observation = sum(np.dtype(LAYERS[name].dtype).itemsize for name in layout.layers)
    ingested = sum(np.dtype(v.dtype).itemsize for v in ingest.schema.variables.values())
    shard = ingest.schema.variables["quality"].shards or ()
    slab = math.prod(map(min, shard, (len(layout.time), *layout.grid.shape.yx)))
    pixels = math.prod(min(layout.block_size, side) for side in layout.grid.shape)
    results = 8 * len(layout.years) * len(layout.study.phenology.variables)
    source = layout.study.source
    extra = _CANOPY if layout.study.canopy_products or source.destripe or source.cross_track else 0
    return (
        _LIBRARIES
        + extra
        + max(slab * (ingested + 5), pixels * (len(layout.time) * (observation + 1) + results))
    )
