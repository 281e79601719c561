"""Workers on this machine, which listen on loopback only."""

import gc
import logging
import os
import signal
import sys
import threading
import types
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

# Dask supplies the parallelism, so the libraries under it get one thread each.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "GDAL_NUM_THREADS"), "1"
)
# Dask has glibc give freed memory back at once, so that every temporary array needs new pages.
_KEPT_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(128 << 20), "MALLOC_MMAP_THRESHOLD_": str(32 << 20)}
WORKER_ENVIRONMENT = _ONE_THREAD | _KEPT_MEMORY
_STARTING_ENVIRONMENT = WORKER_ENVIRONMENT | {"PYTHONHASHSEED": "6640"}  # the seed is Dask's own
# By default, Python spends a tenth of its time in imports and figures looking for garbage.
GARBAGE_THRESHOLD = 20_000
# At their default rates, Dask's checks on itself keep a tenth of a core busy.
QUIET_DASK: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}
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
    with ExitStack() as stack:
        stack.enter_context(_plain_main())
        stack.enter_context(_environment(_STARTING_ENVIRONMENT))
        with _children_ignoring_interrupts():
            method = stack.enter_context(_start_method())
        yield stack.enter_context(_dask_cluster(workers, security, method))


@contextmanager
def _dask_cluster(workers: int | None, security: Any, start_method: str) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    overrides = QUIET_DASK | {
        "distributed.worker.multiprocessing-method": start_method,
        "distributed.scheduler.allowed-failures": 1,
        "distributed.nanny.pre-spawn-environ": _STARTING_ENVIRONMENT,
    }
    with dask.config.set(overrides):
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
                preload=[__name__],
                silence_logs=logging.CRITICAL,
            )
        with cluster:
            yield cluster


def dask_setup(worker: Any) -> None:
    """Dask calls this in each new worker, and `dask_teardown` as it closes."""
    gc.set_threshold(GARBAGE_THRESHOLD)
    gc.freeze()  # searching the libraries' objects would also copy the pages that workers share


def dask_teardown(worker: Any) -> None:
    from greenup.store.remote import remove_kept_copies

    remove_kept_copies()  # a forked process runs no exit handlers


@contextmanager
def _start_method() -> Iterator[str]:
    """Have one new process import the libraries, while this one imports Dask, and fork the workers.

    Python has one such server, which keeps the environment that it started in. So ours ends with
    the cluster, and one that is running already is left to its owner.
    """
    if sys.platform != "linux":  # elsewhere, system libraries do not survive a fork
        yield "spawn"
        return
    from multiprocessing import forkserver

    server: Any = forkserver._forkserver
    if server._forkserver_pid is not None:
        yield "spawn"
        return
    theirs = server._preload_modules
    ours = [name for name in list(sys.modules) if name.startswith("greenup.")]
    forkserver.set_forkserver_preload([*ours, "distributed", "dask.array"])
    try:
        # The server must find the modules where this process does.
        search = os.pathsep.join(os.path.abspath(path) for path in sys.path)  # noqa: PTH100
        with suppress(OSError), _environment({"PYTHONPATH": search, "PYTHONSAFEPATH": "1"}):
            forkserver.ensure_running()  # fails if the temporary folder cannot hold its socket
        yield "forkserver" if server._forkserver_pid else "spawn"
    finally:
        forkserver.set_forkserver_preload(theirs)
        if server._forkserver_pid:
            with suppress(OSError):
                os.kill(server._forkserver_pid, signal.SIGKILL)  # it has nothing to finish
                server._stop()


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
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Set variables for the processes that start meanwhile."""
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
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
