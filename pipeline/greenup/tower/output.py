"""Write a command's files, and never over one that it read."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from greenup.errors import GreenupError
from greenup.inputs.tables.write import write_csv
from greenup.store.files import Location, write_whole


def write_folder(
    out: Path, files: Mapping[str, pd.DataFrame | bytes | None], inputs: Iterable[Location | None]
) -> None:
    """A file that is None has no content this time, so an earlier one must not stay."""
    if out.exists() and not out.is_dir():
        raise GreenupError(f"--out is {out}, which is a file; name a folder")
    for source in inputs:
        for name in files:
            if isinstance(source, Path) and (out / name).exists() and source.samefile(out / name):
                raise GreenupError(f"{out / name} is an input; name another folder with --out")
    for name, content in files.items():
        if content is None:
            (out / name).unlink(missing_ok=True)
        elif isinstance(content, bytes):
            write_whole(out / name, content)
        else:
            write_csv(out / name, content)
