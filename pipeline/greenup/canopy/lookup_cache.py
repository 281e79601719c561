"""FPAR's lookup tables, built on first need and kept for every study of this user.

The cache only saves time: a table that is absent, damaged or cannot be saved is built again, and
comes out the same. Writers need no lock, since each renames a whole file into place.
"""

import getpass
import os
import tempfile
import threading
import time
import zipfile
from contextlib import suppress
from functools import cache, lru_cache
from io import BytesIO
from pathlib import Path

import numpy as np

from greenup.canopy.physics import lookup, optics, sail, search
from greenup.canopy.physics.lookup import Recipe, Table, build_table
from greenup.canopy.physics.search import Tree
from greenup.store.files import fingerprint, is_draft, publishing, watching_writes

FORMAT = 1
_STALE_SECONDS = 3600  # a draft this old was left by a writer that was killed
_LOCK = threading.Lock()  # or each of a process's threads would build the same table


def cached_table(recipe: Recipe) -> Table:
    with _LOCK:
        return _table(recipe)


def table_name(recipe: Recipe) -> str:
    return f"{'-'.join(map(str, recipe))}-{_model_identity()}.npz"


@cache
def _model_identity() -> str:
    sources = [Path(str(m.__file__)).read_text("utf-8") for m in (lookup, optics, sail, search)]
    return fingerprint(FORMAT, sources, optics.prosail_version())


@lru_cache(maxsize=6)  # one date's covers and sensors; about 12 MB each
def _table(recipe: Recipe) -> Table:
    paths = [folder / table_name(recipe) for folder in _folders()]
    for path in paths:
        if table := _load(path):
            return table
    table = build_table(recipe)
    for path in paths:
        with suppress(OSError):
            _save(path, table)
            break
    return table


def _folders() -> list[Path]:
    """The user's cache, then a private temporary folder for nodes whose home is read-only."""
    folders = []
    with suppress(RuntimeError):  # there may be no home at all
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "greenup"))
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        own = Path(tempfile.gettempdir(), f"greenup-tables-{user}")
        own.mkdir(mode=0o700, exist_ok=True)
        found = own.lstat()
        if not hasattr(os, "getuid") or (found.st_uid == user and not found.st_mode & 0o022):
            folders.append(own)
    return folders


def _load(path: Path) -> Table | None:
    """Each member's checksum is tested as it is read."""
    try:
        with zipfile.ZipFile(path) as saved:
            points, boxes, values = (
                np.load(BytesIO(saved.read(f"{name}.npy"))) for name in (*Tree._fields, "values")
            )
    except Exception:  # absent, or damaged in any of the many ways that a zip file can be
        return None
    return Table(Tree(points, boxes), values)


def _save(path: Path, table: Table) -> None:
    # The file is no result of the task that happens to build it, so it stays off its receipt.
    with watching_writes(lambda: None), publishing(path) as draft:
        np.savez(draft, greenup_format=FORMAT, values=table.values, **table.tree._asdict())
    for other in path.parent.iterdir():
        with suppress(OSError):
            if is_draft(other.name) and time.time() - other.stat().st_mtime > _STALE_SECONDS:
                other.unlink()
