"""The narrow bands that a cube can hold beside red and NIR."""

from typing import NamedTuple


class Band(NamedTuple):
    number: int  # Hyperion's
    centre: float  # nm
    width: float  # at half of the maximum, nm


BANDS = {
    "r518": Band(17, 518.39, 11.26),
    "r529": Band(18, 528.57, 11.19),
    "r569": Band(22, 569.27, 10.84),
    "r671": Band(32, 671.02, 10.30),
    "r712": Band(36, 711.72, 10.53),
    "r722": Band(37, 721.90, 10.60),
    "r732": Band(38, 732.07, 10.66),
    "r742": Band(39, 742.25, 10.69),
    "r752": Band(40, 752.43, 10.71),
    "r763": Band(41, 762.60, 10.73),
    "r773": Band(42, 772.78, 10.79),
    "r783": Band(43, 782.95, 10.88),
    "r803": Band(45, 803.30, 11.10),
}
ESSENTIAL = ("r518", "r529", "r569", "r671", "r712", "r752", "r803")
RED_EDGE = tuple(name for name, band in BANDS.items() if 710 <= band.centre <= 790)
FEWEST_IN_RED_EDGE = 5
