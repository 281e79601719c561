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


def same_date_every_year(found):
    """Each site's median dates in all its years: what a method with no yearly skill would score."""
    main = found.query("season == 1")
    new_year = pd.to_datetime(main["year"].astype(str))
    usual = main.groupby("site")[["sos", "eos"]].transform("median") // 1
    return main.assign(
        **{f"{end}_date": new_year + pd.to_timedelta(usual[end] - 1, "D") for end in usual}
    )


def tower_errors(folder):
    print("| Index | Start | End | Start, year to year | End, year to year |\n" + "|---" * 5 + "|")
    tables = {}
    for index in "ppi", "nirvp", "nirv", "evi2":
        options = f"--threshold season_amplitude --start 0.15 --end 0.15 --no-plots --index {index}"
        table = SHARED / "data/modis/nbar-sites/reflectance.csv"
        command = [sys.executable, "-m", "greenup", "sites", table, "--out", folder / "found.csv"]
        subprocess.run([*command, *options.split()], check=True, capture_output=True)
        tables[index] = pd.read_csv(folder / "found.csv")
    tables["ppi, the same date every year"] = same_date_every_year(tables["ppi"])
    for name, found in tables.items():
        score = towers.score(found, pd.read_csv(towers.TRUTH))
        keys = "sos", "eos", "sos_year_to_year", "eos_year_to_year"
        print(f"| {name} |", *(f"{score[key]:.1f} |" for key in keys))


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
