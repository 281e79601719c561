"""Say what a folder holds, going by the names in it, and draft a study for it."""

import json
import os
import re
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.sensors.formats import bundles, gdal
from greenup.inputs.sensors.granule import Sighting, examples
from greenup.inputs.sensors.modis_layers import COMPANIONS
from greenup.inputs.sensors.registry import PRODUCTS
from greenup.store.files import BUNDLES, list_files

_CLIMATE = {"tg": "temperature", "rr": "precipitation", "tx": "tx", "tn": "tn"}
_STACK_WORDS = {"red": "red", "nir": "nir", "index": "ndvi|evi2?|ppi|nirv", "day_of_year": "doy"}
_SIDECARS = (".hdr", ".xml", ".ovr")
_OPTIONS = """
# Remove a `#` to use a setting.
# phenology:
#   threshold: mean_amplitude   # or season_amplitude, or absolute
#   start: 0.2
#   end: 0.2
# cluster:
#   workers: 4                  # by default, one for each core
"""


class Inventory(NamedTuple):
    findings: list[str]
    source: dict[str, object]  # for the study; paths are absolute
    climate: dict[str, list[Path]]


def take_inventory(folder: Path) -> Inventory:
    if not folder.exists():
        raise GreenupError(f"{folder} does not exist; give the folder that holds your files")
    folder = folder.absolute()
    paths = [file.path for file in list_files(folder)]
    readers = {id(product): product.identify for product in PRODUCTS.values()}.values()
    seen: dict[str, list[Sighting]] = defaultdict(list)
    climate, others, findings = defaultdict(list), [], []
    for path in paths:
        try:
            inner = (
                [f"{path.as_posix()}/{m[0]}" for m in bundles.members(path)]
                if path.name.lower().endswith(BUNDLES)
                else []
            )
        except (GreenupError, OSError, ValueError) as error:
            findings.append(f"unreadable: {path.name} ({error})")
            continue
        found = [
            s
            for name in inner or [path.as_posix()]
            for identify in readers
            if (s := identify(name))
        ]
        for sighting in found:
            seen[sighting.product].append(sighting)
        if (
            (quantity := _CLIMATE.get(re.split(r"[_.]", path.name)[0]))
            and path.suffix == ".nc"
            and "spread" not in path.name
        ):
            climate[quantity].append(path)
        elif not found:
            others.append(path)
        elif not path.stat().st_size:
            findings.append(f"unreadable: {path.name} (it is empty)")

    usable = Counter({name: len(own) for name, own in seen.items() if name in PRODUCTS})
    for main in list(usable):
        usable.pop(COMPANIONS.get(main, ""), None)
    if usable:
        main = usable.most_common(1)[0][0]
        twins = sorted(name for name in usable if name[3:] == main[3:] and name[0] == main[0])
        source: dict[str, object] = {"product": twins if len(twins) > 1 else main, "path": folder}
        findings[:0] = _describe(twins, seen)
    else:
        source = _stack(others, folder)
        findings.insert(
            0,
            "product: stack, from "
            + ", ".join(str(v.name) for v in source.values() if isinstance(v, Path)),
        )
    findings += [
        f"{quantity}: {examples([p.name for p in own])}" for quantity, own in climate.items()
    ]
    if ignored := [
        p.name
        for p in others
        if p not in source.values() and not p.name.lower().endswith(_SIDECARS)
    ]:
        findings.append(f"ignored: {examples(ignored)}")
    return Inventory(findings, source, climate)


def _describe(products: list[str], seen: dict[str, list[Sighting]]) -> list[str]:
    sightings = [s for product in products for s in seen[product]]
    dates = np.unique([s.date for s in sightings if s.date is not None])
    places = sorted({s.place for s in sightings if s.place})
    collections = sorted({s.collection for s in sightings} - {""})
    lines = [
        f"product: {' and '.join(products)}"
        + (f", collection {' and '.join(collections)}" if collections else "")
    ]
    if len(collections) > 1:
        lines.append("problem: collections are mixed; keep one")
    lines.append(f"tiles: {', '.join(places) or 'not named'}")
    lines.append(
        f"dates: {len(dates)}, from {dates[0]} to {dates[-1]}"
        if len(dates)
        else "dates: inside the files"
    )
    if len(dates) > 2:
        steps = np.diff(dates).astype(int)
        usual = int(np.median(steps))
        gaps = [
            f"{dates[k]} to {dates[k + 1]}"
            for k in np.argsort(-steps, kind="stable")
            if steps[k] > 1.5 * usual
        ]
        lines.append(f"step: {usual} day(s); gaps: {examples(gaps) or 'none'}")
    if products[0].isupper():  # MODIS has every tile on every date
        counts = Counter(place for place, _ in {(s.place, s.date) for s in sightings})
        lines += [
            f"gaps: {place} lacks {len(dates) - n} date(s)"
            for place, n in sorted(counts.items())
            if n < len(dates)
        ]
    versions = defaultdict(set)
    for s in sightings:
        versions[s.product, s.place, s.date, s.clock].add(s.version)
    twice = [f"{key[1]} {key[2]}" for key, own in versions.items() if len(own) > 1]
    lines.append(f"duplicates: {examples(twice) + '; the newest is used' if twice else 'none'}")
    for name, own in sorted(seen.items()):
        if name not in products:
            use = "used for flags" if name in map(COMPANIONS.get, products) else "ignored"
            lines.append(f"{use}: {len(own)} {name} file(s)")
    return lines


def _stack(paths: list[Path], folder: Path) -> dict[str, object]:
    rasters = gdal.rasters_among(list(map(str, paths)))
    found: dict[str, Path] = {}
    for role, words in _STACK_WORDS.items():
        own = [
            p
            for p in paths
            if (str(p) in rasters or p.suffix == ".nc")
            and re.search(f"(?i)(?<![a-z])({words})(?![a-z])", p.stem)
        ]
        if len(own) == 1:
            found[role] = own[0]
        elif own and len({p.parent for p in own}) == 1:
            found[role] = own[0].with_name(re.sub(r"\d[\d_.-]*\d", "*", own[0].name))
    if "red" in found and "nir" in found:
        found.pop("index", None)
    elif "index" in found:
        found = {role: path for role, path in found.items() if role not in ("red", "nir")}
    else:
        raise GreenupError(
            f"no known product is in {folder}; keep the files' original names, or write a study "
            "with product: stack"
        )
    dates = [p for p in paths if re.fullmatch(r"(?i)timeline|dates", p.stem)]
    return {"product": "stack"} | found | ({"dates": dates[0]} if dates else {})


def draft_study(inventory: Inventory, folder: Path) -> str:
    """The text of a study that is to be saved in `folder`."""

    def spelt(value: object) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(spelt, value))}]"
        if not isinstance(value, Path):
            return str(value)
        near = Path(os.path.relpath(value, folder.absolute()))
        return json.dumps(
            (value if near.parts[:2] == ("..", "..") else near).as_posix(), ensure_ascii=False
        )

    lines = [f"# {' '.join(line.split())}" for line in inventory.findings]
    lines += ["", "output: results   # relative paths start at this file's folder", "", "source:"]
    lines += [f"  {key}: {spelt(value)}" for key, value in inventory.source.items()]
    lines += ["  # years: [2001, 2020]", "  # bbox: [5, 55, 25, 70]   # west, south, east, north"]
    lines += ["  # step: 8                 # use one date in so many days", ""]
    if inventory.climate:
        lines += [
            "climate:",
            *(f"  {key}: {spelt(paths)}" for key, paths in inventory.climate.items()),
        ]
    else:
        lines += ["# climate:", "#   temperature: tg.nc", "#   precipitation: rr.nc"]
    return "\n".join(lines) + "\n" + _OPTIONS
