"""No real Hyperion pixels are at hand, so every scene here is simulated."""

import numpy as np
import pandas as pd
import pvlib
import pyogrio
import pytest
import shapely
import statsmodels.api as sm
import xarray as xr
from pyhdf.SD import SD, SDC

from greenup import GreenupError
from greenup.canopy.degree_days import degree_days_by
from greenup.canopy.physics.pigments import BANDS
from greenup.runs.overview import plan_text, status_text
from support import hyperion
from support.files import full, write_raster
from support.hyperion import DIFFUSE, DIRECT, band_at, field, forest, shrinkage, write_envi

SOURCE = {"product": "hyperion", "path": "."}
SHARES = {"diffuse_fraction": [sky / (sky + sun) for sky, sun in zip(DIFFUSE, DIRECT, strict=True)]}
EOBS = "climate/eobs/tg_ens_mean_0.25deg_Germany_2000-2002_v26.0e.nc"


def test_planted_stripes_go_and_shadow_and_leaf_pri_come_back(studies, tmp_path):
    random, shape = np.random.default_rng(5), (1400, 64)
    shadow = 0.6 + 0.06 * field(random, shape, 6) + random.normal(0, 0.01, shape)
    leaf_pri = -0.04 + 0.015 * field(random, shape, 10)
    clean = forest(shadow, leaf_pri, 45)
    striped = clean * hyperion.planted_gains(random, (len(clean), 1, shape[1]))
    write_envi(tmp_path, "2010-07-01", striped, 45)

    def errors(results):
        found = results["pigments"].isel(time=0)
        assert found["shadow"].count() > 0.99 * shadow.size
        misses = found["shadow"] - shadow, found["leaf_pri"] - leaf_pri
        return np.array([np.sqrt((miss**2).mean()) for miss in misses])

    results = studies.run("pigments", source=SOURCE | {"destripe": True}, pigments=SHARES)
    cube = results["cube"].isel(time=0)
    narrow = list(BANDS)
    chosen = [band_at(int(name[1:])) for name in narrow]
    assert shrinkage(clean[chosen], striped[chosen], cube[narrow].to_array().values) >= 0.9
    assert (errors(results) < [0.005, 0.002]).all()
    assert (results["pigments"]["pri"][0] - leaf_pri).mean() > 0.01  # what the correction removed

    source = SOURCE | {"destripe": True, "bbox": [9.005, 50.9, 9.02, 50.92]}
    part = studies.run(
        "pigments", "part", source=source, pigments=SHARES, cluster={"block_size": 16}
    )
    part = part["pigments"]["shadow"]
    same = results["pigments"]["shadow"].sel(x=part["x"], y=part["y"]).where(part.notnull())
    assert part.count() > 2000
    np.testing.assert_array_equal(part, same)
    left = studies.run("pigments", source=SOURCE, pigments=SHARES)
    assert (errors(left) > [0.01, 0.01]).all() and "stripes are left" in left.log


def test_raw_detectors_are_evened_before_the_scene_is_turned_onto_the_map(studies, tmp_path):
    across = np.linspace(-1, 1, 64)
    gains = (1 + 0.05 * across) * np.where(np.isin(np.arange(64), (9, 30, 31)), 1.1, 1)
    image = np.broadcast_to(2000 * gains, (64, 242, 64)).round().astype("i2")
    hdf = SD(str(tmp_path / "EO1H1950252010182110KF.L1R"), SDC.WRITE | SDC.CREATE)
    hdf.create("Image", SDC.INT16, image.shape)[:] = image
    hdf.end()
    corners = {"UL": (51, 9), "UR": (50.996, 9.027), "LL": (50.983, 8.994), "LR": (50.979, 9.021)}
    lines = [
        f"PRODUCT_{corner}_CORNER_{axis} {degrees}"
        for corner, place in corners.items()
        for axis, degrees in zip(("LAT", "LON"), place, strict=True)
    ]
    metadata = "\n".join(["HYP Start Time  2010 182 10:00:00", *lines])
    (tmp_path / "EO1H1950252010182110KF.MET").write_text(metadata)

    def unevenness(**steps):
        source = SOURCE | {"top_of_atmosphere": True} | steps
        band = studies.run("ingest", source=source, pigments=None)["cube"]["r569"]
        return float(band.max() / band.min() - 1)

    assert unevenness() > 0.14
    assert unevenness(destripe=True) == pytest.approx(1.05 / 0.95 - 1, abs=0.01)
    assert unevenness(destripe=True, cross_track=True) < 0.01


def test_radiance_gives_labelled_indices_and_no_shadow(studies, data, tmp_path):
    sun = np.loadtxt(data / "hyperion/Hyperion_Spectral_Irradiance.txt", skiprows=2, usecols=2)
    distance = pvlib.solarposition.nrel_earthsun_distance(pd.DatetimeIndex(["2010-07-01"])).item()
    stem = "EO1H1950252010182110KF"
    for band in range(8, 58):  # reflectance is the band's number over 200
        radiance = band / 200 * sun[band - 1] * np.cos(np.radians(50)) / (np.pi * distance**2)
        write_raster(tmp_path / f"{stem}_B{band:03}_L1T.TIF", full(round(40 * radiance), "i2"))
    (tmp_path / f"{stem}_MTL_L1T.TXT").write_text("SUN_ELEVATION = 40.0\n")
    source = SOURCE | {"top_of_atmosphere": True}
    results = studies.run("pigments", source=source, pigments=None)
    found, cube = results["pigments"].mean(keep_attrs=True), results["cube"]
    for name, (band, _, _) in BANDS.items():
        np.testing.assert_allclose(cube[name], band / 200, atol=2e-4)
    expected = {"ndvi": 13 / 77, "red_edge": 40 / 36, "csr": 17 / 22, "pri": -4 / 40, "flag": 0}
    assert {name: found[name].item() for name in found} == pytest.approx(expected, abs=1e-3)
    for values in found["pri"], cube["r529"]:
        assert "top-of-atmosphere" in values.attrs["long_name"]
    with pytest.raises(GreenupError, match="needs surface reflectance"):
        studies.run(source=source, pigments=SHARES)
    (tmp_path / f"{stem}_B018_L1T.TIF").unlink()
    with pytest.raises(GreenupError, match="lacks its band 18 file"):
        studies.run(output="fresh", source=source, pigments=None)  # the first cube keeps its data


def test_bad_bands_a_missing_sun_and_ones_own_leaf(studies, tmp_path):
    scene = forest(np.full((4, 6), 0.6), 0, 45)
    scene[band_at(763)] /= 2
    write_envi(tmp_path, "2010-07-01", scene, 45, bad=[763])
    write_envi(tmp_path, "2010-07-17", scene, None)
    wavelengths, albedo = hyperion.needle_albedo()
    pd.DataFrame({"wavelength": wavelengths, "albedo": 0.8 * albedo}).to_csv(
        tmp_path / "leaf.csv", index=False
    )
    results = studies.run("pigments", source=SOURCE, pigments={"leaf_albedo": "leaf.csv"})
    found = results["pigments"].mean(("x", "y"))
    np.testing.assert_allclose(found["shadow"], [1 - 0.4 / 0.8, np.nan], atol=0.01)
    assert found["pri"].count() == 2 and "leaf_pri" not in found
    assert "no shadow fraction for 2010-07-17" in results.log
    write_envi(tmp_path, "2010-07-01", scene, 45, bad=[531])
    with pytest.raises(GreenupError, match="no good band at 529 nm, which pigments needs; export"):
        studies.run(source=SOURCE, pigments=None)


DATES = np.array(["2001-05-20", "2001-08-10", "2002-06-05", "2002-07-15", "2002-09-01"], "M8[D]")
EFFICIENCY = np.array([0.003, 0.0062, 0.004, 0.0049, 0.0058])
LEAF_PRI = -0.1 + 12 * EFFICIENCY


def write_site(folder):
    """Five scenes of two plots, with shoots in one; a cloud hides part of it on the first date."""
    records = []
    for k, date in enumerate(DATES):
        scene = forest(
            np.where(np.arange(12) < 6, 0.5, 0.7) - np.full((8, 1), k / 50), LEAF_PRI[k], 40
        )
        scene[:, :2, :6] = 0.7 if k == 0 else scene[:, :2, :6]
        write_envi(folder, date, scene, 40)
        time = pd.date_range(date, periods=48, freq="30min")
        light = np.maximum(1500 * np.cos((np.arange(48) - 24) * np.pi / 24), 0)
        warmth = 15 + 5 * np.cos((np.arange(48) - 28) * np.pi / 24)
        for chamber, factor in ("a", 0.9), ("b", 1.1):
            net = factor * EFFICIENCY[k] * light - 0.04 * warmth
            columns = {"assimilation": net, "ppfd": light, "ppfd_diffuse": light / 5}
            labels = {"timestamp": time, "plot": "Pine", "chamber": chamber, "temperature": warmth}
            records.append(pd.DataFrame(labels | columns))
    pd.concat(records).to_csv(folder / "chambers.csv", index=False)
    (folder / "needles.csv").write_text(
        "date,plot,violaxanthin,antheraxanthin,zeaxanthin\n2001-05-10,pine,2,4,4\n"
        "2001-05-30,pine,7,2,1\n2001-05-30,pine,5,2,3\n2002-06-05,pine,9,0,1\n"
    )
    light = dict(
        zip(
            ("direct_531", "direct_570", "diffuse_531", "diffuse_570"),
            DIRECT + DIFFUSE,
            strict=True,
        )
    )
    pd.DataFrame({"date": DATES} | light).to_csv(folder / "sky.csv", index=False)
    x, y = 500_010, 5_650_020
    shapes = [shapely.box(x + a, y - 240, x + b, y) for a, b in ((0, 180), (180, 360), (900, 990))]
    names = [np.array(["pine", "spruce", "beyond"], object)]
    options = {"crs": "EPSG:32632", "geometry_type": "Polygon"}
    pyogrio.raw.write(folder / "plots.gpkg", shapely.to_wkb(shapes), names, ["name"], **options)
    tables = {"irradiance": "sky.csv", "chambers": "chambers.csv", "xanthophylls": "needles.csv"}
    return {"plots": {"path": "plots.gpkg"}} | tables


def test_plots_from_scenes_and_chambers_to_the_report(studies, data, tmp_path):
    sections = {"source": SOURCE, "pigments": write_site(tmp_path), "cluster": {"block_size": 4}}
    results = studies.run(climate={"temperature": data / EOBS}, **sections)
    table = pd.read_csv(results.folder / "tables/plots.csv", index_col="plot")
    pine, order = table.loc["pine"], [0, 2, 3, 1, 4]
    assert list(pine["date"]) == list(DATES[order].astype(str))
    with xr.open_dataset(data / EOBS) as eobs:
        warmth = (eobs["tg"].sel(latitude=51.125, longitude=9.125).to_series() - 5).clip(lower=0)
    sums = [warmth[str(date)[:4] : str(date - 1)].sum() for date in DATES[order]]
    np.testing.assert_allclose(pine["gdd"], sums, rtol=1e-5)
    assert list(pine["pixels"]) == [36, 48, 48, 48, 48] and not table.loc["beyond", "pixels"].any()
    np.testing.assert_allclose(table.loc["spruce", "shadow"], 0.7 - np.array(order) / 50, atol=2e-3)
    np.testing.assert_allclose(pine["leaf_pri"], LEAF_PRI[order], atol=2e-3)
    for name in "lue_measured", "lue_potential", "lue_weighted":
        np.testing.assert_allclose(pine[name], EFFICIENCY[order], rtol=0.01)
    np.testing.assert_allclose(pine["eps"], [0.55, 0.9, np.nan, np.nan, np.nan])
    assert not table.loc["spruce", "lue_measured"].count()

    lines = pd.read_csv(results.folder / "tables/plot_regressions.csv", index_col=[0, 1, 2])
    fit = sm.OLS(pine["pri"].values, sm.add_constant(pine["lue_measured"].values)).fit()
    ours = lines.loc[("pine", "pri", "lue_measured"), ["intercept", "slope", "r2", "p"]]
    np.testing.assert_allclose(ours, [*fit.params, fit.rsquared, fit.pvalues[1]], rtol=1e-4)
    assert lines.loc[("pine", "leaf_pri", "lue_potential"), "slope"] == pytest.approx(12, abs=0.6)
    assert lines.xs("eps", level=2)["slope"].isna().all()  # two dates make no test
    page = (results.folder / "report.html").read_text()
    assert f"{fit.rsquared:.2f}* (5)" in page and 'id="plot_regressions"' in page
    assert "plots      done" in status_text(results.study, False)[0]
    assert "\npigments " in plan_text(results.study)

    days = pd.date_range("2001-01-01", "2002-12-31")
    weather = pd.DataFrame({"date": days, "tmax": np.where(days.month < 4, 6, 14), "tmin": 0})
    weather.to_csv(tmp_path / "weather.csv", index=False)
    sections["pigments"]["temperature"] = "weather.csv"
    assert studies.run("plots", **sections).tasks == {"ingest": 0, "pigments": 0, "plots": 4}
    pine = pd.read_csv(results.folder / "tables/plots.csv", index_col="plot").loc["pine"]
    assert list(pine["gdd"]) == list(2 * (pine["day_of_year"] - 91))
    pd.read_csv(tmp_path / "needles.csv").drop(columns="plot").to_csv(tmp_path / "needles.csv")
    with pytest.raises(GreenupError, match="add a `plot` column"):
        studies.run(**sections)


def test_degree_days_start_in_july_in_the_south_and_allow_no_gaps():
    weather = pd.Series(7.0, pd.date_range("2001-07-01", "2002-12-31"))
    dates = np.array(["2002-01-11", "2002-07-01"], "M8[D]")
    assert degree_days_by(dates, weather, 20, 40).tolist() == [2 * 10, 2 * 181]
    assert degree_days_by(dates, weather, 20, -40).tolist() == [2 * 194, 0]
    with pytest.raises(GreenupError, match=r"1 day\(s\) from 2002-01-05 on"):
        degree_days_by(dates, weather.drop("2002-01-05"), 20, 40)
