"""Hand calls to a Dask cluster, a few at a time, and retry those that fail."""

import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

from greenup.errors import GreenupError
from greenup.execution.cluster import Cluster, connect
from greenup.execution.console import Console, without_secrets

ATTEMPTS = 3


class Failure(NamedTuple):
    cause: str  # one line
    details: str


class Workers(ExitStack):
    """The cluster starts when there is first something to do, and stops with this context."""

    def __init__(self, settings: Cluster, console: Console, log_folder: Any) -> None:
        super().__init__()
        self.settings, self.console, self._log_folder = settings, console, log_folder
        self._client: Any = None

    def start(self) -> None:
        if self._client is None:
            self._client = self.enter_context(connect(self.settings, self._log_folder))
            self.console.say(f"dashboard: {self._client.dashboard_link}")

    def map(self, calls: Sequence[Callable[[], Any]], advance: Callable[[], None]) -> list[Any]:
        """Each call's result, or its `Failure`. One failing call does not stop the others."""
        if not calls:
            return []
        from distributed import KilledWorker, as_completed

        self.start()
        results: list[Any] = [None] * len(calls)
        waiting, tries = deque(range(len(calls))), Counter[int]()
        running, positions = as_completed(loop=self._client.loop), dict[Any, int]()
        limit, checked = 0, -float("inf")
        while waiting or positions:
            if time.monotonic() - checked > 2:
                threads = max(sum(self._client.nthreads().values()), self.settings.workers or 1)
                limit, checked = 2 * threads, time.monotonic()
            while waiting and len(positions) < limit:
                k = waiting.popleft()
                future = self._client.submit(_attempt, _Sealed(calls[k]), tries[k], pure=False)
                positions[future] = k
                running.add(future)
            future = next(running)
            k = positions.pop(future)
            try:
                results[k] = future.result()
            except KilledWorker as error:
                cause = "the worker process died, from a damaged file or for lack of memory"
                results[k] = Failure(cause, str(error))
            except Exception as error:
                raise GreenupError(
                    f"the cluster failed ({_one_line(error)}); check that it is up and has this "
                    "version of greenup, then run again"
                ) from error
            tries[k] += 1
            if isinstance(results[k], Failure) and tries[k] < ATTEMPTS:
                waiting.append(k)
            else:
                advance()
        return results


class _Sealed:
    """Keeps Dask from searching a call's arguments, and from printing them in its logs."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.call = call


def _attempt(sealed: _Sealed, earlier_tries: int) -> Any:
    time.sleep(0.5 * earlier_tries**2)  # a file server's hiccup needs a moment to pass
    try:
        return sealed.call()
    except Exception as error:
        return Failure(_one_line(error), without_secrets(traceback.format_exc()))


def _one_line(error: Exception) -> str:
    text = " ".join(str(error).split())
    known = isinstance(error, GreenupError | OSError)
    return without_secrets(text if known else f"{type(error).__name__}: {text}")
