import numpy as np
import pandas as pd
import pytest

from greenup.inputs.tables.options import TableOptions
from greenup.points.sites import phenology_settings, process_sites
from greenup.points.validate import validate
from support.series import dates, planted
from support.studies import command


def test_the_command_writes_dates_and_a_plot_for_each_site(tmp_path):
    index, starts, _ = planted(pixels=2)
    table = index.assign_coords(pixel=["../a/b", "=cmd"]).to_dataframe("NDVI").reset_index()
    table.rename(columns={"pixel": "site"}).to_csv(tmp_path / "in.csv", index=False)
    done = command(
        "sites",
        tmp_path / "in.csv",
        "--out",
        tmp_path / "out/found.csv",
        "--threshold",
        "season_amplitude",
    )
    assert done.returncode == 0, done.stderr
    found = pd.read_csv(tmp_path / "out/found.csv", parse_dates=["sos_date"])
    assert list(found.columns[:8]) == [
        "site",
        "year",
        "season",
        "sos",
        "eos",
        "los",
        "sos_date",
        "eos_date",
    ]
    assert list(found["site"].unique()) == ["../a/b", "'=cmd"]
    assert np.abs(found["sos"] - starts.T.ravel()).mean() < 1.2
    assert (found["sos_date"].dt.day_of_year == found["sos"] // 1).all()
    assert sorted(path.name for path in tmp_path.rglob("*.png")) == ["_a_b.png", "_cmd.png"]


def seasons_of(table, tmp_path, **settings):
    process_sites(
        table, tmp_path / "found.csv", phenology_settings(**settings), TableOptions(), plots=False
    )
    return pd.read_csv(tmp_path / "found.csv").query("season == 1")


def test_real_mod13_sites_green_up_in_their_own_spring(data, tmp_path):
    found = seasons_of(data / "modis/mod13a1-sites/mod13a1.csv", tmp_path).groupby("site")
    assert 100 < found["sos"].median()["IT-Col"] < 135  # an Apennine beech forest
    assert (found["los"].count() >= 14).sum() >= 9


def test_real_arctic_landsat_has_short_summers(data, tmp_path):
    found = seasons_of(data / "landsat/arctic-sites.csv", tmp_path).query("site == 'toolik_1'")
    assert found["sos"].count() >= 15
    assert 150 < found["sos"].median() < 185 and 220 < found["eos"].median() < 260


def test_deciduous_towers_agree_with_their_gpp(data, tmp_path):
    folder = data / "modis/nbar-sites"
    pd.read_csv(folder / "reflectance.csv").query("site in ['DE-Hai', 'US-MMS']").to_csv(
        tmp_path / "in.csv", index=False
    )
    seasons_of(tmp_path / "in.csv", tmp_path, threshold="season_amplitude", start=0.15, end=0.15)
    levels = {"threshold": "season_amplitude", "start": 0.15, "end": 0.15}
    for ground in "gpp_dates.csv", "gpp_daily.csv":
        scores = validate(
            tmp_path / "found.csv", folder / ground, tmp_path, levels, 90, TableOptions()
        )
        assert (scores["n"] >= 12).all() and (scores["mae"] < 14).all()


def test_scores_match_numpy_and_gpp_gives_its_planted_dates(tmp_path):
    gpp, starts, ends = planted(pixels=1, time=dates(step=1), noise=0.1)
    table = pd.DataFrame(
        {
            "TIMESTAMP": gpp["time"].dt.strftime("%Y%m%d"),
            "GPP_NT_VUT_REF": (12 * gpp[:, 0]).fillna(-9999),
        }
    )
    table.to_csv(ground := tmp_path / "FLX_SE-Nor_FLUXNET2015_FULLSET_DD.csv", index=False)
    late = np.random.default_rng(0).normal(6, 3, 10)
    pd.DataFrame(
        {"site": "se-nor", "year": range(2001, 2011), "sos": starts[:, 0] + late, "eos": ends[:, 0]}
    ).to_csv(tmp_path / "satellite.csv")
    scores = validate(
        tmp_path / "satellite.csv", ground, tmp_path, {}, 90, TableOptions()
    ).set_index("metric")
    assert (
        scores.loc["sos", "bias"] == pytest.approx(late.mean(), abs=1.5)
        and scores.loc["eos", "rmse"] < 2.5
    )
    pairs = pd.read_csv(tmp_path / "pairs.csv").query("metric == 'sos'")
    error = pairs["satellite"] - pairs["ground"]
    expected = (
        error.mean(),
        np.sqrt(np.mean(error**2)),
        np.corrcoef(pairs["satellite"], pairs["ground"])[0, 1],
    )
    assert tuple(scores.loc["sos", ["bias", "rmse", "r"]]) == pytest.approx(expected, abs=1e-3)
    assert (tmp_path / "scatter.pdf").stat().st_size > 5000
