"""One run per output at a time.

The holder rewrites a small file every few seconds. A holder on this host is alive if its process
is; one elsewhere is watched for a heartbeat, because hosts' clocks cannot be compared.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from greenup.errors import GreenupError
from greenup.store.files import Location, is_local, write_whole

HEARTBEAT_SECONDS = 5.0
_MISSED_BEATS = 4
_MOST_BYTES = 4096


@dataclass(frozen=True)
class Fence:
    """Stops a task that outlived its run from writing over the next run's work."""

    path: Location
    token: str

    def __call__(self) -> None:
        if _read(self.path).get("token") != self.token:
            raise GreenupError(
                "this run has lost its lock on the output, so it may not write there"
            )


def _read(path: Location) -> dict[str, Any]:
    try:
        if is_local(path):
            return json.loads(path.read_bytes())
        # One request: opening an object takes two, and fails if a heartbeat falls between them.
        return json.loads(path.fs.cat_file(path.path, start=0, end=_MOST_BYTES))
    except (FileNotFoundError, ValueError):
        return {}


def live_holder(work: Location) -> str | None:
    """Who is running in this folder, if anyone is."""
    record = _read(path := work / "lock.json")
    if not record:
        return None
    holder = f"process {record['pid']} on {record['host']}"
    if record["host"] == socket.gethostname():
        with suppress(psutil.Error):
            process = psutil.Process(record["pid"])
            if (
                abs(process.create_time() - record["born"]) < 2
                and process.status() != psutil.STATUS_ZOMBIE
            ):
                return holder
        return None
    deadline = time.monotonic() + _MISSED_BEATS * HEARTBEAT_SECONDS
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT_SECONDS / 10)
        if (latest := _read(path)) != record:
            return holder if latest else None
    return None


@contextmanager
def _system_lock(work: Location) -> Iterator[bool]:
    """The operating system's lock, where there is one, settles two runs that start together."""
    if not is_local(work) or os.name != "posix":
        yield True
        return
    import fcntl

    work.mkdir(parents=True, exist_ok=True)
    with (work / "lock").open("a") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            free = True
        except OSError as error:  # some cluster file systems have no locks at all
            free = not isinstance(error, BlockingIOError)
        yield free


@contextmanager
def locked(work: Location) -> Iterator[Fence]:
    fence = Fence(work / "lock.json", uuid.uuid4().hex)
    me = {
        "token": fence.token,
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
    }
    stop = threading.Event()

    def write() -> None:
        write_whole(fence.path, json.dumps(me | {"beat": time.time()}).encode())

    def beat() -> None:
        while not stop.wait(HEARTBEAT_SECONDS):
            with suppress(OSError, GreenupError):
                fence()
                write()

    with ExitStack() as stack:
        free = stack.enter_context(_system_lock(work))
        if (holder := live_holder(work)) or not free:
            raise GreenupError(
                f"{work.parent} is in use by {holder or 'another run'}; wait for it or stop it, or "
                "choose another output"
            )
        write()
        (heart := threading.Thread(target=beat, daemon=True)).start()
        try:
            yield fence
        finally:
            stop.set()
            heart.join()
            with suppress(OSError, GreenupError):
                fence()
                fence.path.unlink()
