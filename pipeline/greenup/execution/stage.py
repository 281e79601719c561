"""What a stage tells the runner."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from greenup.store.files import Location, fingerprint
from greenup.store.zarrs import Schema


class Task(NamedTuple):
    """One block of work: it reads, computes and writes, and gives the same result if repeated."""

    name: str
    key: str  # changes whenever its result would
    call: Callable[[], Any]
    place: str  # for messages
    files: tuple[Location, ...] = ()  # what it writes outside the stage's store


@dataclass(frozen=True)
class Stage:
    name: str
    waves: list[list[Task]]  # a wave starts when the one before it is complete
    store: Location | None = None
    schema: Schema | None = None
    reads_stores: bool = True  # so a failure may come from damage to an earlier stage's work
    task_bytes: float = 0  # the memory of its largest task, if that is worth counting
    file_bytes: int = 0  # likewise, all that it writes outside its store
    remarks: Callable[[], list[str]] = list  # for the user, on what it found once it is complete

    def __post_init__(self) -> None:
        names = [task.name for task in self.tasks]
        assert len(set(names)) == len(names), "two tasks would write the same block"

    @property
    def tasks(self) -> list[Task]:
        return [task for wave in self.waves for task in wave]

    @cached_property
    def key(self) -> str:
        """Changes whenever any of the stage's results would."""
        return fingerprint(self.schema and self.schema.key, [(t.name, t.key) for t in self.tasks])
