"""CPU time of `greenup.phenology`, with every output, beside TIMESAT's double logistic.

The two alternate, so that a busy machine slows both. Compilation is not counted.
"""

import os
import subprocess
import sys
import time
from dataclasses import replace
from statistics import median

import greenup
from peers import as_index, machine, scenarios, timesat_microseconds

BOREAL, ROUNDS = scenarios.SCENARIOS["boreal"], 7


def compare(label, scenario, pixels, their_pixels=150):
    case = scenarios.make(scenario, pixels)
    index, ours, theirs = as_index(case), [], []
    greenup.phenology(index)
    for _ in range(ROUNDS):
        began = time.process_time()
        greenup.phenology(index)
        ours.append((time.process_time() - began) / pixels / case.years * 1e6)
        theirs.append(timesat_microseconds(case, their_pixels))
    ratios = sorted(a / b for a, b in zip(theirs, ours, strict=True))
    print(
        (
            f"| {label} | {median(ours):.1f} | {median(theirs):.0f} | {median(ratios):.0f} "
            f"({ratios[0]:.0f}-{ratios[-1]:.0f}) |"
        ),
        flush=True,
    )


if __name__ == "__main__":
    if "NUMBA_CPU_NAME" in os.environ:
        compare("boreal, AVX2 only", BOREAL, 10_000)
    else:
        print(f"{machine()}; µs per pixel-year, median of {ROUNDS}\n")
        print("| Series | greenup | TIMESAT | Ratio (range) |\n|---|---|---|---|")
        compare("boreal", BOREAL, 10_000)
        compare("two crops", "two-crops", 10_000, 50)
        compare("boreal, daily", replace(BOREAL, step=1), 2000, 5)
        subprocess.run(
            [sys.executable, __file__],
            env=os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""},
            check=True,
        )
