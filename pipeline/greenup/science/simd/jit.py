"""How numba compiles and caches greenup's kernels.

Kernels are serial and release the GIL, because Dask supplies the parallelism.
"""

import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_NUMBA: Any = numba  # its type hints leave out the options that are used here
# Without the runtime (_nrt) a function cannot allocate, and its array views cost no atomic counts.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. The caller supplies every array."""
    folder = _cache_folder()
    theirs = _NUMBA.config.CACHE_DIR
    _NUMBA.config.CACHE_DIR = folder or theirs
    try:
        return _NUMBA.njit(nogil=True, cache=bool(folder), **_OPTIONS)(function)
    finally:
        _NUMBA.config.CACHE_DIR = theirs


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, into each of them.

    Left apart, it would have two copies that round differently: its own, which a process uses after
    compiling, and the kernel's, which one uses after loading from the cache.
    """
    return _NUMBA.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@cache
def _cache_folder() -> str | None:
    """A private, node-local folder: numba's default races on NFS and fails on read-only installs.

    numba notices a change to a kernel's own file only, so the name covers every compiled file.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        source = path.read_bytes()
        if b"simd.jit" in source or b"numba" in source:
            digest.update(source)
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or tempfile.gettempdir()) / f"greenup-{user}"
    try:
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        owner = root.lstat()
    except OSError:
        return None
    # The cache holds pickles, so a folder that someone else can write to is not safe to load.
    if hasattr(os, "getuid") and (owner.st_uid != user or owner.st_mode & 0o022):
        return None
    return str(root / digest.hexdigest()[:16])
