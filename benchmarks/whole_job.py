"""The whole job, from HDF4 files to maps and report: time by stage, memory, and how both scale.

python whole_job.py FOLDER          # simulates its archives there once, about 3 GB
"""

import json
import resource
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import psutil
from pyhdf.SD import SD

from greenup.climate.cells import EOBS_LATTICE
from greenup.demo.granules import modis_grid, write_view
from greenup.demo.landscape import Landscape
from greenup.demo.weather import write_weather
from greenup.store.grids import geographic_bounds
from peers import machine, scenarios, timesat_microseconds

YEARS, FULL, TENTH = np.arange(2000, 2015), (1200, 1200), (300, 480)
STUDY = """output: results
source: {product: MCD43A4, path: archive}
climate: {temperature: tg.nc, precipitation: rr.nc}
cluster: {workers: %d}
"""


def simulate_years(folder, grid, years):
    land = Landscape(grid)
    for year in years:
        land.random = np.random.default_rng(year)
        for date, view in land.year(year, land.random.normal(0, 5)):
            write_view(folder / "archive", grid, date, view)


def simulate(folder, shape):
    if not (folder / "rr.nc").exists():
        (folder / "archive").mkdir(parents=True, exist_ok=True)
        grid = modis_grid(15, 55, shape)
        with ProcessPoolExecutor(2) as pool:
            list(pool.map(partial(simulate_years, folder, grid), np.array_split(YEARS, 2)))
        write_weather(folder, EOBS_LATTICE.covering(geographic_bounds(grid)), YEARS)
    return folder


def run(folder, workers):
    """Wall seconds, CPU seconds of all processes, the largest process's GiB, and the stages."""
    shutil.rmtree(folder / "results", ignore_errors=True)
    (folder / "study.yaml").write_text(STUDY % workers)
    began, before, peak = time.monotonic(), resource.getrusage(resource.RUSAGE_CHILDREN), 0
    job = psutil.Popen(
        [sys.executable, "-m", "greenup", "run", folder / "study.yaml"], stderr=subprocess.DEVNULL
    )
    while job.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in [job, *job.children(recursive=True)]))
        time.sleep(0.25)
    if job.returncode:
        sys.exit(f"the run failed; see {folder / 'results/logs'}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    peak = max(peak, after.ru_maxrss * 1024 * (after.ru_maxrss > before.ru_maxrss))
    return (
        time.monotonic() - began,
        cpu,
        peak / 2**30,
        json.loads(next(folder.glob("results/logs/*.json")).read_text()),
    )


def bare_decompression(folder):
    """CPU seconds to read every layer of the archive, from every tenth date."""
    began, files = time.process_time(), sorted(folder.glob("archive/*"))
    for path in files[::10]:
        hdf = SD(str(path))
        for name in hdf.datasets():
            hdf.select(name).get()
        hdf.end()
    return (time.process_time() - began) * len(files) / len(files[::10])


if __name__ == "__main__":
    small, large = (
        simulate(Path(sys.argv[1], name), shape)
        for name, shape in (("tenth", TENTH), ("full", FULL))
    )
    boreal, pixel_years = scenarios.make("boreal", 150), np.prod(FULL) * len(YEARS)
    run(small, 2)  # fills the kernel cache
    theirs, runs = [], {}
    for label, folder, workers in (
        ("a tenth, 2 workers", small, 2),
        ("all, 2 workers", large, 2),
        ("all, 1 worker", large, 1),
    ):
        theirs += [timesat_microseconds(boreal) for _ in range(3)]
        runs[label] = run(folder, workers)

    print(f"{machine()}\n\n| Run | Wall, s | CPU, s | Largest process, GiB |\n" + "|---" * 4 + "|")
    for label, (wall, cpu, peak, _) in runs.items():
        print(f"| {label} | {wall:.0f} | {cpu:.0f} | {peak:.2f} |")
    (tenth, *_), (wall, cpu, _, stages), (alone, *_) = runs.values()
    print("\n| Stage | Wall, s | CPU, s |\n|---|---|---|")
    for name, timing in stages.items():
        print(f"| {name} | {timing['seconds']:.1f} | {timing['cpu_seconds']:.1f} |")
    ours = 2 * wall / pixel_years * 1e6
    print(
        f"\nµs per pixel-year and core: whole job {ours:.1f}, TIMESAT's fit {median(theirs):.0f}, "
        f"ratio {median(theirs) / ours:.1f}"
    )
    print(
        f"Ingest is {stages['ingest']['cpu_seconds'] / bare_decompression(large):.2f} times bare "
        "decompression"
    )
    print(
        f"Ten times the pixels take {wall / tenth:.1f} times as long; two workers are "
        f"{alone / wall:.2f} times one"
    )
    print(f"Output: {sum(p.stat().st_size for p in large.glob('results/**/*')) / 1e9:.2f} GB")
