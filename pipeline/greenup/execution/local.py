"""Workers on this machine, which listen on loopback only."""

import logging
import os
import signal
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# Dask supplies the parallelism, so the libraries under it get one thread each.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "GDAL_NUM_THREADS"), "1"
)
# Dask has glibc give freed memory back at once, so that every temporary array needs new pages.
_KEPT_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(128 << 20), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}
WORKER_ENVIRONMENT = _ONE_THREAD | _KEPT_MEMORY
# By default, Python spends a tenth of its time in imports and figures looking for garbage.
GARBAGE_THRESHOLD = 20_000
_WORKER_MEMORY = 1.5 * 2**30
_ALLOCATIONS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)


def local_workers() -> int:
    """One for each core of the job's allocation, as far as its memory allows."""
    from dask.system import cpu_count
    from distributed.system import memory_limit

    # Dask reads the affinity mask and the cgroup; not every batch system enforces either.
    granted = [int(value) for name in _ALLOCATIONS if (value := os.environ.get(name, "")).isdigit()]
    memory = [
        int(os.environ.get("SLURM_MEM_PER_NODE") or 0) * 2**20 or memory_limit(),
        memory_limit(),
    ]
    return max(min(cpu_count(), *granted[:1], int(min(memory) // _WORKER_MEMORY)), 1)


@contextmanager
def local_cluster(workers: int | None, security: Any) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    overrides = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT,
        "distributed.worker.profile.enabled": False,
        # At their default rates, these two keep a tenth of a core busy.
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.interval": "2s",
    }
    with dask.config.set(overrides), _plain_main(), _restoring_environment():
        with _children_ignoring_interrupts():
            cluster = LocalCluster(
                n_workers=workers or local_workers(),
                threads_per_worker=1,
                processes=True,
                security=security,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address=None,
                memory_limit=0,  # workers hold no results, so there is nothing to spill
                preload=[f"import gc\ngc.set_threshold({GARBAGE_THRESHOLD})"],
                silence_logs=logging.CRITICAL,
            )
        with cluster:
            yield cluster


@contextmanager
def _plain_main() -> Iterator[None]:
    """Keep new workers from importing the user's script, which would start the run again."""
    main = sys.modules["__main__"]
    stand_in = types.ModuleType("__main__")
    vars(stand_in).update(
        {k: v for k, v in vars(main).items() if k not in ("__file__", "__spec__")}
    )
    sys.modules["__main__"] = stand_in
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _restoring_environment() -> Iterator[None]:
    """Dask sets its workers' variables in this process too."""
    before = {name: os.environ.get(name) for name in WORKER_ENVIRONMENT}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value


@contextmanager
def _children_ignoring_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of the group, but only this one should act on it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
