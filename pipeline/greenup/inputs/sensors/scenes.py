"""Products that come as a file per band, loose or in archives: find and group them by scene."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.sensors.formats import gdal, metadata
from greenup.inputs.sensors.granule import Candidate, Header, Layer, Notices, Sighting, examples
from greenup.inputs.sensors.source import Source
from greenup.store.cube import FILL, pack
from greenup.store.files import BUNDLES, InputFile, list_files

Identify = Callable[[str], Sighting | None]  # takes a path, which may run on into an archive


class Scene(NamedTuple):
    name: str  # for messages
    sighting: Sighting
    layers: dict[str, Layer]  # by role

    def has(self, roles: list[str], notices: Notices) -> bool:
        """Whether these layers are all there and sound; if not, the scene is rejected."""
        if missing := [role for role in roles if role not in self.layers]:
            notices.reject(f"{self.name} lacks its {' and '.join(missing)} file")
        damaged = [x for x in self.layers.values() if "damage" in x.info.facts]
        for layer in damaged:
            notices.reject(f"{layer.address} cannot be read: {layer.info.facts['damage']}")
        return not missing and not damaged

    def fact(self, key: str, *roles: str) -> float | None:
        known = (self.layers[role].info.facts for role in roles if role in self.layers)
        return next((facts[key] for facts in known if key in facts), None)


def files_of(source: Source) -> list[InputFile]:
    if source.path is None:
        raise GreenupError("source.path is missing; give the folder that holds the files")
    return list_files(source.path)


def select_scenes(source: Source, identify: Identify) -> list[Candidate]:
    files = files_of(source)
    rasters = gdal.rasters_among([str(file.path) for file in files])
    candidates = []
    for file in files:
        path, name = str(file.path), file.name.lower()
        if name.endswith(BUNDLES):
            found = identify(path)
            candidates.append(Candidate(file, found.date if found else None))
        elif (
            (path in rasters or metadata.is_wanted(name) or name.endswith(".l1r"))
            and (found := identify(path))
            and found.role
        ):
            candidates.append(Candidate(file, found.date))
    if not candidates:
        raise GreenupError(
            f"{source.path} holds no {source.product[0]} scenes among its {len(files)} files; keep "
            "their original names, and see what `greenup init` finds there"
        )
    return candidates


def layers_in(headers: Mapping[InputFile, Header]) -> Iterator[Layer]:
    return (
        Layer(file, name, info) for file, header in headers.items() for name, info in header.items()
    )


def group_scenes(
    headers: Mapping[InputFile, Header], identify: Identify, notices: Notices
) -> list[Scene]:
    """One scene for each acquisition, from its newest version."""
    versions: dict[tuple, dict[str, Scene]] = defaultdict(dict)
    useful = set()
    for layer in layers_in(headers):
        if (found := identify(layer.address)) and found.role:
            known = versions[found.product, found.place, found.date, found.clock]
            name = f"{found.product} {found.place} of {found.date} in {layer.file.path.parent}"
            known.setdefault(found.version, Scene(name, found, {})).layers.setdefault(
                found.role, layer
            )
            useful.add(layer.file)
    if idle := [file.name for file in headers if file not in useful]:
        notices.add(f"no scene was found in {examples(idle)}")
    scenes = [known[max(known)] for known in versions.values()]
    if twice := [
        scene.name for scene, known in zip(scenes, versions.values(), strict=True) if len(known) > 1
    ]:
        notices.add(f"the newest of several versions is used for {examples(twice)}")
    require_one_collection({scene.sighting.collection: scene.name for scene in scenes})
    return scenes


def require_one_collection(example_of: Mapping[str, str]) -> None:
    if len(example_of) > 1:
        raise GreenupError(
            f"the archive mixes collections ({examples(list(example_of.values()))}), whose "
            "differences would pass for a trend; keep one collection there"
        )


def constant_zenith(degrees: float | None, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(
        np.int16(FILL) if degrees is None else pack("zenith", np.array(degrees)), shape
    )
