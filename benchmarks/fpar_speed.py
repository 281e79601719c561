"""CPU time of FPAR's lookup tables and of their inversion, beside a NumPy scan of the table.

The scan is a good one: float32, a contiguous row for each band, no temporaries, a partial sort.
Compilation is not counted.
"""

import tarfile
import time
from statistics import median

import numpy as np
import rasterio

from greenup.canopy.physics.fpar import BEST
from greenup.canopy.physics.lookup import CASES, Recipe, build_table
from greenup.canopy.physics.search import best_matches
from peers import SHARED, machine

ROUNDS, SCANNED = 5, 100


def clear_pixels(order):
    with tarfile.open(next(SHARED.glob(f"data/landsat/ledaps/{order}*"))) as tar:
        files = {m.name.split("/")[-1][22:-4]: tar.extractfile(m).read() for m in tar if m.isfile()}
    *bands, mask = (
        rasterio.MemoryFile(files[name]).open().read(1).ravel()
        for name in ("sr_band2", "sr_band3", "sr_band4", "cfmask")
    )
    bands = np.float32(bands) / 10_000
    return bands[:, (mask == 0) & (bands > 0).all(axis=0)]


def scan(table, pixels):
    cost, term = np.empty((2, CASES), np.float32)
    means = []
    for pixel in pixels.T:
        cost[:] = 0
        for band, value in zip(table.tree.points, pixel, strict=True):
            np.subtract(band, value, out=term)
            term *= 1 / value
            term *= term
            cost += term
        means.append(table.values[cost.argpartition(BEST)[:BEST]].mean(axis=0, dtype=float))
    return np.transpose(means)


def timed(function, *arguments):
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def compare(label, table, pixels):
    sample, ours, theirs = slice(None, None, pixels.shape[1] // SCANNED), [], []
    for _ in range(ROUNDS):
        found, seconds = timed(best_matches, *table, pixels, BEST)
        ours.append(1e6 * seconds / pixels.shape[1])
        scanned, seconds = timed(scan, table, pixels[:, sample])
        theirs.append(1e6 * seconds / scanned.shape[1])
    ours, theirs = median(ours), median(theirs)
    difference = np.abs(found.mean[:, sample] - scanned).max()
    print(f"| {label} | {ours:.1f} | {theirs:,.0f} | {theirs / ours:,.0f} | {difference:.0e} |")


if __name__ == "__main__":
    small = build_table(Recipe("crop", "tm", 0, 5000))
    best_matches(*small, small.tree.points[:, :9], BEST)
    crops, seconds = timed(build_table, Recipe("crop", "tm", 60, CASES))
    print(f"{machine()}\n\nA process's first table, for crops: {seconds:.1f} s")
    forests, seconds = timed(build_table, Recipe("forest", "tm", 35, CASES))
    print(f"Then its first for forests: {seconds:.1f} s")
    seconds = timed(build_table, Recipe("forest", "tm", 40, CASES))[1]
    print(f"Another sun angle for forests: {seconds:.1f} s\n")
    print("| Pixels | greenup, µs | Scan, µs | Ratio | Largest difference |\n|---|---|---|---|---|")
    compare("Real scene, July, forest table", forests, clear_pixels("LT50130301994205"))
    compare("Real scene, October, crop table", crops, clear_pixels("LT50120312002300"))
    anything = np.random.default_rng(0).uniform(0.01, 0.6, (3, 10_000)).astype(np.float32)
    compare("Random colours, forest table", forests, anything)
