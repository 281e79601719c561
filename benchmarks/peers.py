"""The peer benchmark, which is kept beside the checkout. Import this first: it pins one thread."""

import os
import platform
import sys
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
SHARED = Path(__file__).resolve().parents[2] / "shared"
if not (SHARED / "bench").is_dir():
    sys.exit(f"the peer benchmark is not at {SHARED / 'bench'}")
sys.dont_write_bytecode = True
sys.path.insert(0, str(SHARED / "bench"))

import scenarios  # noqa: E402
import timesat_peer  # noqa: E402
import towers  # noqa: E402
import xarray as xr  # noqa: E402

__all__ = [
    "SHARED",
    "as_index",
    "machine",
    "scenarios",
    "timesat_microseconds",
    "timesat_peer",
    "towers",
]


def as_index(case):
    return xr.DataArray(case.values, {"time": case.time.astype("M8[ns]")}, ("pixel", "time"))


def timesat_microseconds(case, pixels=150):
    """CPU time per pixel-year of TIMESAT's double logistic, at its cheapest setting."""
    return timesat_peer.run(case.time, case.values[:pixels])[2] / pixels / case.years * 1e6


def machine():
    from llvmlite.binding import get_host_cpu_name

    return f"{get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}"
