import numpy as np
import rasterio

from greenup.inputs.yaml_files import load_yaml
from greenup.runs.job import run_study
from support.brightness import StudyWithBrightness
from support.studies import Results, demo_sections


def test_a_product_from_outside_gets_its_store_map_and_section(studies, small_demo):
    source = demo_sections(small_demo)["source"] | {"years": 2004, "step": 64}

    def run(until=None, **sections):
        study = load_yaml(studies.write(source=source, **sections), StudyWithBrightness)
        run_study(study, until)
        return Results(study.output)

    results = run(brightness={"gain": 2})
    expected = 2 * results["cube"]["nir"].max("time").values
    assert np.isfinite(expected).mean() > 0.5
    np.testing.assert_allclose(results["brightness"]["highest"], expected, rtol=1e-6)
    with rasterio.open(results.folder / "maps" / "highest_nir.tif") as raster:
        np.testing.assert_allclose(raster.read(1), expected, rtol=1e-6)
    page = (results.folder / "report.html").read_text()
    for part in "<h2>Brightness</h2>", 'id="brightness"', f">{np.nanmax(expected):.3f}<", "We took":
        assert part in page

    assert run("brightness", brightness={"gain": 3}).tasks == {"ingest": 0, "brightness": 1}
    assert not run("ingest")["brightness"].attrs["complete"]
