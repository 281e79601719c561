"""The files behind a GDAL virtual raster. All must be on this disk, so none is fetched."""

import re
from pathlib import Path
from xml.etree import ElementTree

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Unsuitable

_MOST_BYTES, _MOST_DEPTH = 64 << 20, 8


def sources_of(path: Path, depth: int = 0) -> list[Path]:
    if path.stat().st_size > _MOST_BYTES or depth > _MOST_DEPTH:
        raise Unsuitable(f"it is over 64 MiB long, or nests over {_MOST_DEPTH} other VRTs")
    try:
        elements = list(ElementTree.parse(path).iter())
    except ElementTree.ParseError as error:
        raise GreenupError(f"it is no VRT ({error})") from None
    named = {
        (element.text or "", {k.lower(): v for k, v in element.items()}.get("relativetovrt") == "1")
        for element in elements
        if re.search("(filename|dataset)$", element.tag, re.IGNORECASE) and not len(element)
    }
    sources = []
    for name, is_relative in sorted(named):
        source = path.parent / name if is_relative else Path(name)
        if not source.is_file():
            raise Unsuitable(f"it refers to {name[:200]}, which is no file on this disk")
        with source.open("rb") as stream:
            is_text = stream.read(64).lstrip().startswith(b"<")
        if is_text and source.suffix.lower() != ".vrt":
            raise Unsuitable(f"it refers to {name[:200]}, which holds no pixels of its own")
        sources += [source, *(sources_of(source, depth + 1) if is_text else ())]
    return sources
