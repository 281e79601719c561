import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.processes import unavailable
from support.studies import Studies

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def data():
    """Real files, which are kept beside the checkout because their terms differ from ours."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        unavailable(f"the real test data are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def scheduler():
    """One real cluster for the tests that are not about starting one."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def studies(tmp_path, scheduler):
    return Studies(tmp_path, scheduler)


@pytest.fixture(scope="session")
def small_demo(tmp_path_factory):
    """The demo's inputs for 24 × 32 pixels and six years. Tests must not change them."""
    import numpy as np

    from greenup.demo.granules import modis_grid
    from greenup.demo.study import write_demo

    folder = tmp_path_factory.mktemp("small-demo")
    write_demo(folder, modis_grid(14.0, 56.2, (24, 32)), np.arange(2003, 2009))
    return folder
