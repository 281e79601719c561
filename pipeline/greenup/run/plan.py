"""Check a study against its inputs, and list all that a run of it has to do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox

from greenup.canopy.field_plots import plots_stage
from greenup.canopy.fpar_stage import fpar_product
from greenup.canopy.per_date import scene_stage
from greenup.canopy.physics.optics import prosail_version
from greenup.canopy.pigments_stage import pigments_product
from greenup.errors import GreenupError
from greenup.execution.stage import Stage
from greenup.inputs.climate.record import ClimateRecord
from greenup.inputs.regions.land_cover import ClassRasters
from greenup.inputs.regions.zones import ZoneFile
from greenup.inputs.sensors.archive import Archive, HeaderReader, open_archive
from greenup.inputs.sensors.granule import Notices
from greenup.run.study import Study
from greenup.stages.climate import climate_stage
from greenup.stages.forcing import forcing_stages
from greenup.stages.ingest import ingest_stage
from greenup.stages.layout import FEWEST_FOR_SEASONS, Layout
from greenup.stages.maps import maps_stage
from greenup.stages.panels import panels_stage
from greenup.stages.phenology import phenology_stage
from greenup.stages.predictors import windows_stage
from greenup.stages.summaries import summaries_stage
from greenup.stages.trends import trends_stage
from greenup.store.cube import CANOPY_LAYERS
from greenup.store.files import describe_with_header
from greenup.store.grids import geographic_bounds

_FRINGE = np.timedelta64(16, "D")  # a composite may be dated just beyond the years that it is for
_SIDECARS = (".xml", ".ovr", ".hdr", ".tfw", ".prj", ".dbf", ".cpg", ".clr", ".qml", ".txt")


class Plan(NamedTuple):
    layout: Layout
    stages: list[Stage]


def make_plan(study: Study, read_headers: HeaderReader, notices: Notices) -> Plan:
    # What needs no cluster is checked first.
    if study.fpar:
        prosail_version()
    climate = ClimateRecord.open(dict(study.climate))
    zones = ZoneFile.open(**dict(study.zones)) if study.zones else None
    region = ZoneFile.open(study.source.region, None, None) if study.source.region else None
    if region:
        study = study.model_copy(
            update={
                "source": study.source.model_copy(
                    update={"bbox": region.bounds_within(study.source.bbox)}
                )
            }
        )
    land_cover = open_land_cover(study, read_headers)
    notices.settle(skip=False)
    source = study.source.with_canopy_layers() if study.canopy_products else study.source
    archive = open_archive(source, read_headers, notices)
    if (
        "index" in archive.layers
        and {"index", "dvi_max"} & study.phenology.model_fields_set
        and not study.phenology.preset
    ):
        raise GreenupError(
            "the source is a ready-made index; remove phenology.index and phenology.dvi_max"
        )

    middle = archive.time[len(archive.time) // 2]
    first, last = min(archive.time[0] + _FRINGE, middle), max(archive.time[-1] - _FRINGE, middle)
    for name in climate.predictors:
        climate.require_cover(name, first, last, "source.years")
        if name in climate.gridded and climate.gridded[name][0].step == "Y":
            notices.add(
                f"climate.{name} is annual, so it serves only windows from January to December"
            )
        if any(file.per_day and file.step != "D" for file in climate.gridded.get(name, ())):
            notices.add(
                f"climate.{name} is read as means per day, and multiplied by each period's days"
            )
    cells, overlaps = climate.cells_under(study_bounds(study, archive.grid))
    if not overlaps:
        notices.add("the climate grid lies outside the study area, so no pixel gets a sensitivity")

    side = study.cluster.block_size or _block_size(len(archive.time))
    predictors = ("time", *climate.predictors)
    layout = Layout(
        study,
        archive.grid,
        archive.time,
        tuple(name for name in archive.layers if name not in CANOPY_LAYERS),
        side,
        cells,
        predictors,
        zones,
        land_cover,
        region,
    )
    ingest = ingest_stage(replace(layout, layers=archive.layers), archive)
    stages = [ingest]
    if layout.has_seasons:
        stages += _season_stages(layout, ingest, climate)
    else:
        notices.add(
            f"seasons and trends are left out: they need {FEWEST_FOR_SEASONS} dates or more"
        )
    stages += _canopy_stages(layout, ingest, archive, climate, notices)
    return Plan(layout, [*stages, maps_stage(layout, stages)])


def _season_stages(layout: Layout, ingest: Stage, climate: ClimateRecord) -> list[Stage]:
    seasons = paired = phenology_stage(layout, ingest)
    stages = [seasons]
    if climate.predictors:
        monthly = climate_stage(layout, climate)
        paired = windows_stage(layout, climate, monthly, seasons)
        stages = [monthly, seasons, paired]
    trends = trends_stage(layout, paired)
    stages += [trends, panels_stage(layout, paired), summaries_stage(layout, trends)]
    if layout.study.forcing:
        stages += forcing_stages(layout, layout.study.forcing, climate, seasons)
    return stages


def _canopy_stages(
    layout: Layout, ingest: Stage, archive: Archive, climate: ClimateRecord, notices: Notices
) -> list[Stage]:
    if settings := layout.study.fpar:
        product = fpar_product(layout, settings, np.array(sorted(archive.steps)), notices)
        return [scene_stage(layout, ingest, product)]
    if pigments := layout.study.pigments:
        product = pigments_product(layout, pigments, archive, notices)
        stage = scene_stage(layout, ingest, product)
        if pigments.plots:
            return [stage, plots_stage(layout, pigments, (product, stage), climate, notices)]
        return [stage]
    return []


def open_land_cover(study: Study, read_headers: HeaderReader) -> ClassRasters | None:
    if not study.land_cover:
        return None
    paths = [path for path in study.land_cover.path if not path.name.lower().endswith(_SIDECARS)]
    return ClassRasters.open(read_headers([describe_with_header(path) for path in paths]))


def study_bounds(study: Study, grid: GeoBox) -> tuple[float, float, float, float]:
    west, south, east, north = geographic_bounds(grid)
    box = study.source.bbox or (-180, -90, 180, 90)
    return max(west, box[0]), max(south, box[1]), min(east, box[2]), min(north, box[3])


def _block_size(dates: int) -> int:
    """A side that divides MODIS tiles, and whose whole series fit in about half a gigabyte."""
    return next((side for side in (240, 120, 60) if dates * side**2 <= 75_000_000), 30)
