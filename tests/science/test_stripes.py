import numpy as np
import pytest

from greenup import GreenupError
from support.hyperion import evened, landscape, planted_gains, projected, shrinkage

SHAPE = (1400, 256)  # 42 km


@pytest.fixture(scope="module")
def scene():
    return landscape(np.random.default_rng(11), SHAPE)


@pytest.mark.parametrize("seed", range(3))
def test_planted_stripes_shrink_by_nine_tenths(scene, seed):
    striped = scene * planted_gains(np.random.default_rng(seed), 256)
    assert shrinkage(scene, striped, evened(striped)) >= 0.9


def test_a_scene_without_stripes_keeps_its_values_and_its_roads(scene):
    scene = scene.copy()
    scene[200:500, 30] *= 2
    np.testing.assert_allclose(evened(scene), scene, rtol=1e-6)


def test_a_border_along_the_whole_track_stays_sharp(scene):
    scene = scene * np.where(np.arange(256) < 100, 1, 1.5)
    change = np.abs(evened(scene) / scene - 1).max(axis=0)
    assert change.max() < 0.05 * 0.5 and np.delete(change, slice(96, 104)).max() < 1e-6


def test_dead_detectors_stay_missing_and_do_not_spoil_the_next(scene):
    scene = scene.copy()
    scene[:, [0, 70]] = np.nan
    striped = scene * np.where(np.isin(np.arange(256), (71, 255)), 1.1, 1)
    corrected = evened(striped)
    assert shrinkage(scene, striped, corrected) >= 0.9
    np.testing.assert_array_equal(np.isnan(corrected), np.isnan(scene))


def test_an_offset_is_not_taken_for_a_gain(scene):
    striped = scene + 0.02 * (np.arange(256) == 90)
    assert np.abs(evened(striped) - scene).max() < 0.005  # as a gain, 0.05 on the cloud


def test_many_small_differences_shrink_too(scene):
    striped = scene * np.random.default_rng(0).normal(1, 0.03, 256)
    assert shrinkage(scene, striped, evened(striped)) > 0.5


def test_slanted_stripes_of_a_map_projected_scene_are_followed(scene):
    striped = projected(scene * planted_gains(np.random.default_rng(0), 256), 1)
    assert shrinkage(projected(scene, 1), striped, evened(striped)) > 0.6


@pytest.mark.parametrize("place", [lambda image: image, lambda image: projected(image, 0)])
def test_a_drift_across_the_track_is_levelled_and_the_mean_kept(place):
    even = np.random.default_rng(0).normal(0.2, 0.02, SHAPE)
    drift = np.polyval([0.05, 0.08, 1], np.linspace(-1, 1, 256))
    drifting = place(even * drift / drift.mean())
    assert shrinkage(place(even), drifting, evened(drifting, False, True)) > 0.97


def test_a_cut_out_that_hides_the_detectors_is_refused(scene):
    with pytest.raises(GreenupError, match="give the whole scene"):
        evened(scene[:20])
    with pytest.raises(GreenupError, match="not parallel"):
        evened(projected(scene, 0)[:, :200])
