"""Read granules into a stretch of the cube."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from greenup.files import InputFile
from greenup.sensors.formats import read_layers
from greenup.sensors.granule import Arrays, Granule, Layer
from greenup.store.cube import empty
from greenup.store.grids import Block


class Piece(NamedTuple):
    """Some dates of a granule, and where they go."""

    granule: Granule
    place: Block  # of the whole granule, on the cube's grid
    steps: tuple[int, ...]  # for each of its dates, along the stretch's time


def only_dates(granule: Granule, chosen: list[int]) -> Granule:
    if len(chosen) == len(granule.dates):
        return granule
    layers = {
        role: layer._replace(bands=tuple(layer.bands[k] for k in chosen))
        for role, layer in granule.layers.items()
    }
    return granule._replace(dates=tuple(granule.dates[k] for k in chosen), layers=layers)


def read_mosaic(pieces: list[Piece], region: Block, steps: int, names: tuple[str, ...]) -> Arrays:
    """The cube's layers for a region. Where observations coincide, the better one is kept."""
    mosaic = {name: empty(name, (steps, *region.shape)) for name in names}
    filled: dict[int, list[Block]] = defaultdict(list)
    for granule, place, piece_steps in pieces:
        part = place.overlap(region)
        assert part is not None
        decoded = granule.decode(_read(granule, part.within(place)), np.array(granule.dates))
        for k, step in enumerate(piece_steps):
            target = (step, *part.within(region))
            contested = any(part.overlap(earlier) for earlier in filled[step])
            better = decoded["quality"][k] < mosaic["quality"][target] if contested else True
            for name in names:
                values = decoded[name][k] if name in decoded else empty(name, ())
                np.copyto(mosaic[name][target], values, where=better)
            filled[step].append(part)
    return mosaic


def _read(granule: Granule, window: Block) -> Arrays:
    by_file: dict[InputFile, dict[str, tuple[Layer, Block]]] = defaultdict(dict)
    for role, layer in granule.layers.items():
        by_file[layer.file][role] = layer, window
    return {
        role: a for file, wanted in by_file.items() for role, a in read_layers(file, wanted).items()
    }
