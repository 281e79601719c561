"""One quality scale for every sensor. The numbers are stored, so they never change."""

from enum import IntEnum

import numpy as np


class Quality(IntEnum):
    GOOD = 0
    FAIR = 1
    POOR = 2
    SNOW = 3
    CLOUD = 4
    MISSING = 255


WEIGHTS = np.zeros(256, np.float32)
WEIGHTS[[Quality.GOOD, Quality.FAIR, Quality.POOR, Quality.SNOW]] = 1.0, 0.5, 0.2, 0.3
