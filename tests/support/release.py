"""The first release, from the project's own history, to make stores as its users have them."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

COMMIT = "199bbae"
SCRIPT = """
import sys, distributed, greenup
where = dict(host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0")
with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, **where) as client:
    client.write_scheduler_file(sys.argv[1])
    for study in sys.argv[2:]:
        greenup.run(study, "ingest")
"""


def ingest_with_first_release(folder, scheduler_file, studies):
    command = ["git", "-C", Path(__file__).parents[2], "archive", COMMIT, "pipeline"]
    try:
        packed = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"this checkout has no history that reaches {COMMIT}")
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    environment = os.environ | {"PYTHONPATH": str(folder / "pipeline")}
    subprocess.run(
        [sys.executable, "-c", SCRIPT, scheduler_file, *studies], env=environment, check=True
    )
