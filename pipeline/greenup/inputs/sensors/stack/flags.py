"""The products' flags that a stack knows by their names, and so needs no weights for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from greenup.inputs.sensors import hls, landsat, modis_layers, sentinel2
from greenup.inputs.sensors.reflectance import CLOUD, GOOD, SNOW, graded


class Scheme(NamedTuple):
    words: str
    grade: Callable[[np.ndarray], np.ndarray]  # takes integers


def _fmask(codes: np.ndarray) -> np.ndarray:
    """HLS never sets bit 0, so 1 and 3 are the original Fmask's; its other classes grade alike."""
    return np.where(codes == 1, GOOD, np.where(codes == 3, SNOW, hls.grade_fmask(codes)))


SCHEMES = {
    "scl": Scheme("Sentinel-2's scene classes", sentinel2.grade_classes),
    "qa60": Scheme("Sentinel-2's cloud bits", lambda c: graded(c.shape, (c >> 10 & 3 > 0, CLOUD))),
    "fmask": Scheme("Fmask's flags", _fmask),
    "qa_pixel": Scheme("Landsat Collection 2's bits", lambda c: landsat.grade({"qa_pixel": c})),
    "pixel_qa": Scheme("Landsat Collection 1's bits", lambda c: landsat.grade({"pixel_qa": c})),
    "reliability": Scheme("MOD13's pixel reliability", modis_layers.grade_reliability),
    "ranks": Scheme("VNP13's pixel reliability", modis_layers.grade_ranks),
    "vi_quality": Scheme("MOD13's quality bits", modis_layers.grade_vi_quality),
    "state": Scheme("MOD09's state bits", lambda c: graded(c.shape, *modis_layers.state_rules(c))),
}
