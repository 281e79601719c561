"""Row numbers for buffers. numba wants them as plain integers at the top of a module."""


class Numbering:
    """Hands out each row once, so that a new one can go anywhere without overlapping another."""

    def __init__(self, taken: int = 0) -> None:
        self._count, self._closed = taken, False

    def __call__(self, rows: int = 1) -> int:
        """The first of the next `rows` rows."""
        assert not self._closed, "the buffer's size was taken before this row was added"
        self._count += rows
        return self._count - rows

    def total(self) -> int:
        self._closed = True
        return self._count
