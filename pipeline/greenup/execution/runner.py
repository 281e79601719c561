"""The one runner: it finds what is missing in a stage, and has the workers do it."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from greenup.errors import GreenupError
from greenup.execution.records import Records
from greenup.execution.stage import Stage
from greenup.execution.workers import Failure, Workers
from greenup.files import Location, write_whole
from greenup.store import zarrs


def run_stage(stage: Stage, records: Records, workers: Workers) -> dict[str, float]:
    """Complete the stage or raise. Returns its count of tasks, and its seconds by two clocks."""
    began, done = time.monotonic(), records.done(stage)
    missing = len(stage.tasks) - len(done)
    if not missing and (not stage.store or zarrs.is_finished_with(stage.store, stage.key)):
        workers.console.say(f"{stage.name}: already done")
        return {"tasks": 0, "seconds": 0, "cpu_seconds": 0}

    records.keep_only(stage, done)
    records.claim(stage)
    if stage.schema:
        start = zarrs.reopen if zarrs.holds(stage.store, stage.schema) else zarrs.create
        start(stage.store, stage.schema)
    cpu_seconds = 0.0
    if missing:
        workers.start()
        began = time.monotonic()
    with workers.console.progress(stage.name, len(stage.tasks), len(done)) as advance:
        for wave in stage.waves:
            tasks = [task for task in wave if task.name not in done]
            calls = [partial(_perform, task.call, records.path(stage, task)) for task in tasks]
            results = workers.map(calls, advance)
            failed = [(t, r) for t, r in zip(tasks, results, strict=True) if isinstance(r, Failure)]
            for task, failure in failed:
                workers.console.log(f"{stage.name} failed at {task.place}: {failure.details}")
            if failed:
                causes = dict.fromkeys(f"{failure.cause} (at {t.place})" for t, failure in failed)
                more = f"; {len(causes) - 5} more are in the log" if len(causes) > 5 else ""
                raise GreenupError(
                    f"{stage.name} failed in {len(failed)} of {len(stage.tasks)} tasks: "
                    f"{'; '.join(list(causes)[:5])}{more}. Finished work is kept: mend the cause "
                    "and run again"
                )
            cpu_seconds += sum(results)
        if stage.store:
            zarrs.finish(stage.store, stage.key)
    return {"tasks": missing, "seconds": time.monotonic() - began, "cpu_seconds": cpu_seconds}


def _perform(call: Callable[[], Any], record: Location) -> float:
    began = time.process_time()
    call()
    write_whole(record, b"")
    return time.process_time() - began
