"""`greenup.run`."""

import os

from greenup.runs.job import run_study
from greenup.runs.study import load_study


def run(study: str | os.PathLike[str], until: str | None = None) -> None:
    """Do what is not yet done of the study in this file, up to and including the stage `until`.

    Raises `GreenupError` on bad input, or if any part fails. Finished work is kept either way.
    """
    run_study(load_study(study), until)
