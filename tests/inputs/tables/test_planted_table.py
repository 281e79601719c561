"""One planted table in many forms: each gives the planted series or our refusal, never another."""

import gzip
import io
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from greenup import GreenupError
from support.tables import read

SITES = {"Åbo": (60.45, 22.25), "Nîmes": (43.8, 4.4)}
# By flag column: its codes for good, snow and cloud. None is a table without flags.
FLAGS = {
    None: None,
    "quality": ("good", "snow", "cloud"),
    "SummaryQA": (0, 2, 3),
    "pixel_reliability": (1, 8, 9),
    "QA_PIXEL": (21824, 30048, 22280),
    "Fmask": (64, 80, 66),
    "SCL": (4, 11, 9),
    "state_1km": (72, 4168, 1033),
}
BANDS = [
    ("red", "nir"),
    ("Red (-)", "NIR (-)"),
    ("sur_refl_b01", "sur_refl_b02"),
    ("HLSS30_020_B04", "HLSS30_020_B8A"),
    ("B4", "B8"),
    ("Rot", "Infrarot"),
    ("NDVI",),
    ("mean_NDVI",),
    ("Grünheit",),
]
DATES = {
    "iso": lambda d: {"date": d.dt.strftime("%F")},
    "german": lambda d: {"Datum": d.dt.strftime("%d.%m.%Y")},
    "american": lambda d: {"Date": d.dt.strftime("%m/%d/%y")},
    "british": lambda d: {"Date": d.dt.strftime("%d/%m/%y")},
    "short year first": lambda d: {"date": d.dt.strftime("%y-%m-%d")},
    "chart": lambda d: {"system:time_start": d.dt.strftime("%b %d, %Y")},
    "milliseconds": lambda d: {"time": d.astype("M8[ms]").astype("int64").astype(str)},
    "scene": lambda d: {"system:index": d.dt.strftime("%Y%m%dT101031_%Y%m%dT101029_T32UPC_0")},
    "parts": lambda d: {"Year": d.dt.year, "Month": d.dt.month, "Day": d.dt.day},
    "ordinal": lambda d: {"year": d.dt.year, "DOY": d.dt.day_of_year},
    "unknown parts": lambda d: {"Jahr": d.dt.year, "Tag": d.dt.day_of_year},
}
CHOICES = {
    "container": ["csv", "semicolons", "tabs", "R", "pandas", "gz", "zip", "xlsx", "sheets"],
    "packing": [1, 1, 10000, 10000, 100],
    "fill": ["", "NA", -9999, -32768, 32767, -3000, 65535, 0, "absent"],
    "bands": BANDS,
    "flags": list(FLAGS),
    "dates": list(DATES),
    "site": ["site", "SiteName", "ID", "Parzelle", None],
    "layout": ["by site", "by date", "shuffled", "long", "wide"],
    "told": [True, False],  # whether the options say all that the file does not
}


def planted():
    rng, dates = np.random.default_rng(1), pd.date_range("2018-01-03", "2020-12-31", freq="11D")
    parts = []
    for k, (site, (lat, lon)) in enumerate(SITES.items()):
        green = np.exp(-(((dates.day_of_year - 190 + 50 * k) / 60) ** 2)).to_numpy()
        red = 0.09 - 0.05 * green + rng.normal(0, 0.003, len(dates))
        nir = 0.2 + 0.2 * green + rng.normal(0, 0.006, len(dates))
        state = rng.choice(4, len(dates), p=[0.7, 0.05, 0.1, 0.15])  # good, snow, cloud, missing
        columns = {"red": red, "nir": nir, "index": (nir - red) / (nir + red), "state": state}
        parts.append(pd.DataFrame({"site": site, "lat": lat, "lon": lon, "date": dates} | columns))
    return pd.concat(parts, ignore_index=True).round({"red": 4, "nir": 4, "index": 4})


TRUTH = planted()


def laid_out(form):
    """The table, and the options that a user who knows it would give."""
    rows = TRUTH[TRUTH["state"] < 3] if form["fill"] == "absent" else TRUTH
    if form["layout"] in ("by date", "shuffled"):
        rows = rows.sample(frac=1, random_state=0)
        rows = rows.sort_values("date") if form["layout"] == "by date" else rows
    roles = dict(
        zip(form["bands"], ["index"] if len(form["bands"]) == 1 else ["red", "nir"], strict=True)
    )
    values = {}
    for name, role in roles.items():
        numbers = (rows[role] * form["packing"]).round(4 if form["packing"] < 10000 else 0)
        values[name] = numbers.astype(object).mask(rows["state"] == 3, form["fill"])
    if form["flags"]:
        values[form["flags"]] = rows["state"].mod(3).map(dict(enumerate(FLAGS[form["flags"]])))
    places = (
        {form["site"]: rows["site"]} if form["site"] else rows[["lat", "lon"]].to_dict("series")
    )
    when = DATES[form["dates"]](rows["date"])
    table = pd.DataFrame(places | when | values)
    renames = {role: name for name, role in roles.items()} | (
        {"site": form["site"]} if form["site"] else {}
    )
    if form["layout"] == "long":
        table = table.melt([*places, *when], var_name="band")
    if form["layout"] == "wide":
        table = pd.DataFrame(places | values).assign(day=rows["date"].dt.strftime("%Y_%m_%d"))
        table = table.pivot(index=list(places), columns="day")
        table.columns = [f"{day}_{band}" for band, day in table.columns]
        table = table.reset_index()
    elif form["dates"] == "unknown parts":
        renames |= {"year": "Jahr", "day_of_year": "Tag"}
    order = {"american": "mdy", "british": "dmy", "short year first": "ymd"}.get(form["dates"])
    nodata = [form["fill"]] if isinstance(form["fill"], int) else None
    return table, {
        "renames": renames,
        "scale": 1 / form["packing"],
        "date_order": order,
        "nodata": nodata,
    }


def saved(table, form):
    kind = form["container"]
    if kind in ("xlsx", "sheets"):
        with pd.ExcelWriter(buffer := io.BytesIO()) as book:
            pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="About")
            by = table.iloc[:, 0] if kind == "sheets" else np.zeros(len(table))
            for name, own in table.groupby(by):
                own.to_excel(book, sheet_name=str(name), index=False)
        return buffer.getvalue()
    if kind == "semicolons":
        commas = table.map(
            lambda x: str(x).replace(".", ",") if isinstance(x, float) and x == x else x
        )
        return commas.to_csv(sep=";", index=False).encode("cp1252")
    table = table.reset_index(drop=True)
    text = {
        "tabs": lambda: table.to_csv(sep="\t", index=False),
        "R": lambda: table.to_csv(sep=" ", quoting=2, index_label=False, na_rep="NA"),
        "pandas": lambda: table.reset_index().to_csv(),
    }.get(kind, lambda: table.to_csv(index=False))()
    content = text.encode("utf-16" if kind == "tabs" else "utf-8")
    if kind == "zip":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            archive.writestr("README.txt", "A table")
            archive.writestr("export/table.csv", content)
        return buffer.getvalue()
    return gzip.compress(content) if kind == "gz" else content


def is_ordinary(form):
    """Whether nothing is left that only the user could know."""
    is_index, is_wide = len(form["bands"]) == 1, form["layout"] == "wide"
    has_product = form["flags"] not in (None, "quality") or form["bands"] in BANDS[2:5]
    return form["told"] or (
        form["bands"][0] not in ("Rot", "Grünheit")
        and (form["bands"][0], form["flags"]) != ("B4", "QA_PIXEL")  # Landsat's B8 is no NIR
        and form["site"] != "Parzelle"
        and (is_wide or form["dates"] != "unknown parts")
        and (is_index or form["packing"] == 1 or (form["packing"] == 10000 and has_product))
    )


def check(form, path):
    table, options = laid_out(form)
    path.write_bytes(saved(table, form))
    try:
        sites = read(path, **options if form["told"] else {})
    except GreenupError:
        if is_ordinary(form):
            raise
        return
    assert len(sites) == len(SITES)
    for name, (lat, _) in SITES.items():
        site = sites[name] if form["site"] else next(s for s in sites.values() if s.latitude == lat)
        rows, kept = (
            TRUTH[(TRUTH["site"] == name) & (TRUTH["state"] < 3)],
            site.layers["quality"][:, 0] != 255,
        )
        np.testing.assert_array_equal(site.time[kept], rows["date"])
        grades = rows["state"].map({0: 0, 1: 3, 2: 4}) * bool(form["flags"])
        np.testing.assert_array_equal(site.layers["quality"][kept, 0], grades)
        for role in ["index"] if len(form["bands"]) == 1 else ["red", "nir"]:
            values = site.layers[role][kept, 0]
            if role == "index" and not form["told"] and values.max() > 1:  # which moves no date
                values = values / form["packing"]
            np.testing.assert_allclose(values, rows[role], atol=1e-6)


def form_of(seed):
    rng = random.Random(seed)
    return {key: rng.choice(choices) for key, choices in CHOICES.items()}


@pytest.mark.parametrize("seed", range(120))
def test_any_form_gives_the_planted_series_or_a_refusal(tmp_path, seed):
    check(form_of(seed), tmp_path / "table")
