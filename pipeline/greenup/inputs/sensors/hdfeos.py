"""The grids that an HDF-EOS file's `StructMetadata` describes."""

import math
import re

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Footprint

SINUSOIDAL = "+proj=sinu +lon_0=0 +x_0=0 +y_0=0 +R=6371007.181 +units=m +no_defs"
MOST_HEADER_BYTES = 4 << 20


def parse_grids(text: str) -> dict[str, Footprint]:
    """Each data field's footprint. The corners are outer ones, whatever the registration says."""
    if len(text) > MOST_HEADER_BYTES:
        raise GreenupError("its grid description is over 4 MiB long")
    fields: dict[str, Footprint] = {}
    for group in re.split(r"^[ \t]*GROUP *= *GRID_\d+[ \t\r]*$", text, flags=re.MULTILINE)[1:]:
        projection = _value(group, "Projection")
        if not projection.endswith("_SNSOID"):
            raise GreenupError(f"its projection is {projection[:40]}, not the MODIS sinusoidal")
        (width,), (height,) = _numbers(group, "XDim", 1), _numbers(group, "YDim", 1)
        left, top = _numbers(group, "UpperLeftPointMtrs", 2)
        right, bottom = _numbers(group, "LowerRightMtrs", 2)
        if min(width, height) < 1 or width % 1 or height % 1 or right <= left or bottom >= top:
            raise GreenupError("its grid has an impossible size or corners")
        transform = ((right - left) / width, 0.0, left, 0.0, (bottom - top) / height, top)
        footprint = Footprint(SINUSOIDAL, transform, (int(height), int(width)))
        fields |= dict.fromkeys(re.findall(r'DataFieldName *= *"([^"\n]*)"', group), footprint)
    if not fields:
        raise GreenupError("it describes no HDF-EOS grid")
    return fields


def _value(group: str, key: str) -> str:
    found = re.search(rf"^[ \t]*{key} *=(.*)$", group, re.MULTILINE)
    if not found:
        raise GreenupError(f"its grid description has no {key}")
    return found[1].strip()


def _numbers(group: str, key: str, count: int) -> list[float]:
    text = _value(group, key)
    try:
        numbers = [float(part) for part in text.strip("()").split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count or not all(map(math.isfinite, numbers)):
        raise GreenupError(f"its grid description has {key}={text[:40]}")
    return numbers
