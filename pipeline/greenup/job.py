"""A whole run: check, plan, and then one stage after another."""

import json
import os
from datetime import UTC, datetime

from greenup.errors import GreenupError
from greenup.execution.console import Console
from greenup.execution.records import WORK, Records
from greenup.execution.runner import run_stage
from greenup.execution.workers import Workers
from greenup.files import write_whole
from greenup.report.stage import report_stage
from greenup.sensors.granule import Notices
from greenup.stages.plan import Plan, make_plan
from greenup.stages.survey import Survey
from greenup.study import Study, load_study
from greenup.version import __version__

STAGES = ("ingest", "phenology", "trends", "panels", "summaries", "forcing", "maps", "report")


def plan_study(study: Study, survey: Survey, notices: Notices) -> Plan:
    layout, stages = make_plan(study, survey, notices)
    return Plan(layout, [*stages, report_stage(layout, stages, notices.lines)])


def run_study(path: str | os.PathLike[str], until: str | None = None) -> Study:
    study = load_study(path)
    possible = [name for name in STAGES if name != "forcing" or study.forcing]
    if until not in (None, *possible):
        raise GreenupError(f"this study has no stage {until!r}; use one of {', '.join(possible)}")
    if study.output.is_file():
        raise GreenupError(f"output is {study.output}, which is a file; name a folder")
    console, notices, records = Console(), Notices(), Records(study.output)
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{os.getpid()}"
    with Workers(study.cluster, console, study.output / "logs") as workers:
        survey = Survey(study.output / WORK / "headers.json", workers, notices)
        layout, stages = plan_study(study, survey, notices)
        records.check_ownership(stages)
        survey.save()
        console.log_file = study.output / "logs" / f"{stamp}.log"
        height, width = layout.grid.shape
        console.say(
            f"greenup {__version__}: {width:,} × {height:,} pixels, {len(layout.time):,} dates "
            "from "
            f"{layout.time[0]} to {layout.time[-1]}"
        )
        for line in notices.lines:
            console.say(f"note: {line}")
        timings = {}
        try:
            for stage in stages:
                timings[stage.name] = run_stage(stage, records, workers)
                write_whole(
                    console.log_file.with_suffix(".json"), json.dumps(timings, indent=1).encode()
                )
                if stage.name == until:
                    break
        except BaseException as error:
            console.log(f"stopped: {error!r}")
            raise
        if stage is stages[-1]:
            records.remove_leftovers(stages)
            console.say(f"report: {study.output / 'report.html'}")
    return study
