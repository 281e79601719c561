import numpy as np
import pytest

from greenup.canopy.physics.lookup import Recipe, build_table
from greenup.canopy.physics.search import best_matches, plant


def assert_as_a_scan(tree, values, pixels, count):
    found = best_matches(tree, values, pixels, count)
    for k, pixel in enumerate(pixels.T.astype(np.float32)[..., None]):
        green, red, nir = ((tree.points - pixel) * (1 / pixel)) ** 2
        cost = green + red + nir
        best = values[np.argsort(cost, kind="stable")[:count]].astype(float)
        np.testing.assert_allclose(found.mean[:, k], best.mean(axis=0), rtol=2e-7)
        np.testing.assert_allclose(found.spread[:, k], best.std(axis=0), rtol=1e-5, atol=1e-6)
        assert found.cost[k] == pytest.approx(np.sqrt(cost.min() / 3), rel=1e-6)


def test_a_real_table_gives_what_a_scan_gives_near_it_and_far_from_it():
    random, table = np.random.default_rng(1), build_table(Recipe("forest", "tm", 35, 20_000))
    near = table.tree.points[:, ::200] * random.normal(1, 0.03, (3, 100))
    far = 10 ** random.uniform(-4, 0.3, (3, 100))
    assert_as_a_scan(*table, np.hstack([near, far, table.tree.points[:, :5]]), 100)


@pytest.mark.parametrize("cases", [100, 129, 1000, 4097])
@pytest.mark.parametrize("levels", [1, 3, 10**6])
def test_ties_go_to_the_first_case_whatever_the_size(cases, levels):
    random = np.random.default_rng(cases)
    points = random.integers(1, levels + 1, (3, cases)) / levels
    tree, order = plant(points)
    np.testing.assert_array_equal(tree.points, points[:, order].astype(np.float32))
    assert sorted(order) == list(range(cases))
    values = random.random((cases, 3), np.float32)
    for count in 1, 100:
        assert_as_a_scan(tree, values, random.integers(1, 7, (3, 10)) / 6, count)
