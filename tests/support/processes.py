"""Real servers and jobs, on loopback, that end with the test that started them."""

import contextlib
import os
import signal
import socket
import subprocess
import time

import pytest


def unavailable(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


@contextlib.contextmanager
def running(arguments, log, **options):
    """A process in a group of its own, all of which is killed at the end."""
    with log.open("w") as stream:
        process = subprocess.Popen(
            list(map(str, arguments)),
            stdout=stream,
            stderr=stream,
            start_new_session=True,
            **options,
        )
    try:
        yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
