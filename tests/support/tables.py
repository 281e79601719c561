"""Read tables, and run the commands on them, within the test's own process."""

import numpy as np
import pandas as pd
from typer.testing import CliRunner

from greenup.cli.main import app
from greenup.inputs.tables.options import TableOptions
from greenup.inputs.tables.sites import read_sites


def read(path, **options):
    return read_sites(path, TableOptions(**options), needs_sun=False)


def account(path, **options):
    said = []
    read_sites(path, TableOptions(**options), False, said.append)
    return said[0]


def invoke(*arguments):
    """What the command prints. Our own refusal is raised."""
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def seasons(table, folder, *arguments):
    invoke("sites", table, "--out", folder / "seasons.csv", "--no-plots", *arguments)
    return pd.read_csv(folder / "seasons.csv").query("season == 1").reset_index(drop=True)


def assert_same_series(found, expected, atol=1e-6):
    assert len(found) == len(expected)
    for a, b in zip(found.values(), expected.values(), strict=True):
        np.testing.assert_array_equal(a.time, b.time)
        assert a.layers.keys() == b.layers.keys()
        for name in a.layers:
            np.testing.assert_allclose(a.layers[name], b.layers[name], atol=atol, err_msg=name)
