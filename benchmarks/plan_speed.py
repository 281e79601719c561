"""The time of `greenup plan` on a listing of 23 tiles and 25 years of daily MCD43A4 and MCD43A2."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

TILES = [f"h{h}v{v:02}" for h in range(16, 22) for v in range(2, 6)][1:]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for day in pd.date_range("2000", "2024-12-31").strftime("%Y%j"):
            (folder := Path(scratch, "archive", day)).mkdir(parents=True)
            for name in (
                f"MCD43A{kind}.A{day}.{tile}.061.2025001000000.hdf"
                for tile in TILES
                for kind in "42"
            ):
                (folder / name).touch()
        for step in 1, 8:
            study = Path(scratch, "study.yaml")
            study.write_text(
                f"output: results\nsource: {{product: MCD43A4, path: archive, step: {step}}}"
            )
            began = time.monotonic()
            subprocess.run([sys.executable, "-m", "greenup", "plan", study], check=True)
            print(f"step {step}: {time.monotonic() - began:.0f} s\n")
