"""A toy product, written as someone outside the project would: each pixel's highest NIR."""

from functools import partial
from typing import ClassVar

import numpy as np

from greenup.execution.stage import Stage
from greenup.inputs.sections import Section
from greenup.report.map_figures import Panel, draw_maps
from greenup.runs.study import Study
from greenup.stages.maps import Map
from greenup.stages.product import Chapter, Illustration, Outputs, PageTable, Product, Text
from greenup.store.cube import unpack
from greenup.store.files import fingerprint
from greenup.store.zarrs import Schema, Variable, open_array, write_block


class Brightness(Section, Product):
    gain: float = 1.0

    label: ClassVar = "brightness"
    stores: ClassVar = ("brightness",)

    def plan(self, groundwork):
        layout, key = groundwork.layout, fingerprint(groundwork.ingest.key, self.gain)
        highest = Variable(("y", "x"), (layout.block_size,) * 2, {"long_name": "highest NIR"})
        attributes = groundwork.provenance.attributes("Brightness", "brightness")
        schema = Schema(key, layout.pixel_coordinates(), {"highest": highest}, attributes)
        tasks = layout.block_tasks(key, partial(_find_highest, layout, self.gain))
        draw = partial(draw_maps, panels=[Panel("highest_nir", "Highest NIR", "")])
        figures = {"brightness": Illustration("Brightness", "The highest NIR.", draw)}
        return Outputs(
            [Stage("brightness", [tasks], layout.store("brightness"), schema)],
            {"highest_nir": Map("brightness", "highest", (), "1")},
            Chapter("Brightness report", figures, partial(_text, layout)),
        )


class StudyWithBrightness(Study):
    brightness: Brightness | None = None


def _find_highest(layout, gain, block):
    nir = unpack({"nir": open_array(layout.store("cube"), "nir")[(slice(None), *block)]})["nir"]
    write_block(layout.store("brightness"), "highest", tuple(block), gain * np.fmax.reduce(nir))


def _text(layout):
    top = np.nanmax(open_array(layout.store("brightness"), "highest")[:])
    table = PageTable(["Pixel", "NIR"], [["brightest", f"{top:.3f}"]])
    return Text(["We took the highest NIR."], {"Brightness": [table]})
