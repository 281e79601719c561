"""Dates against flux towers' GPP, and seasons on Mato Grosso's labelled fields."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr
import yaml

import greenup
from greenup.store.grids import grid_of, pixel_at
from peers import SHARED, towers


def tower_errors(folder):
    print("| Index | Start | End | Start, year to year | End, year to year |\n" + "|---" * 5 + "|")
    for index in "ppi", "nirv", "evi2":
        options = f"--threshold season_amplitude --start 0.15 --end 0.15 --no-plots --index {index}"
        table = SHARED / "data/modis/nbar-sites/reflectance.csv"
        command = [sys.executable, "-m", "greenup", "sites", table, "--out", folder / "found.csv"]
        subprocess.run([*command, *options.split()], check=True, capture_output=True)
        score = towers.score(pd.read_csv(folder / "found.csv"), pd.read_csv(towers.TRUTH))
        print(
            f"| {index} |",
            "{sos:.1f} | {eos:.1f} | {sos_year_to_year:.1f} | {eos_year_to_year:.1f} |".format(
                **score
            ),
        )


def crop_counts(folder):
    data = SHARED / "data/modis/matogrosso"
    files = {"red": "red.tif", "nir": "nir.tif", "day_of_year": "doy.tif", "dates": "timeline"}
    source = {"product": "stack"} | {key: str(data / name) for key, name in files.items()}
    settings = {"threshold": "season_amplitude", "store": ["peak"]}
    (folder / "study.yaml").write_text(
        yaml.safe_dump({"output": "results", "source": source, "phenology": settings})
    )
    greenup.run(folder / "study.yaml", "phenology")
    seasons = xr.load_dataset(folder / "results/phenology.zarr", engine="zarr")
    peaks = (seasons["year"] + (seasons["peak"] - 1) / 365.25).where(seasons["status"] == 0)

    fields = pd.read_csv(data / "samples.csv", parse_dates=["from"])
    counts = []
    for longitude, latitude, start in fields[["longitude", "latitude", "from"]].to_numpy():
        since = (
            peaks[(..., *pixel_at(grid_of(seasons), longitude, latitude))]
            - start.year
            - start.day_of_year / 365.25
        )
        counts.append(int(((since > 0) & (since < 1)).sum()))
    table = pd.crosstab(fields["label"], pd.Series(counts, name="seasons"))
    double = table.filter(like="Soybean", axis=0).sum()
    print(
        f"\n{table}\n\nTwo seasons on {double[2]} of {double.sum()} field-years labelled with two "
        "crops"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        tower_errors(Path(scratch))
        crop_counts(Path(scratch))
