"""Find MODIS granules, choose among their versions, and pair them with their companions."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from greenup.errors import GreenupError
from greenup.files import InputFile, list_files
from greenup.sensors.granule import (
    Candidate,
    Footprint,
    Granule,
    Header,
    Layer,
    Notices,
    Product,
    examples,
)
from greenup.sensors.modis_layers import COMPANIONS, FAMILIES, Family
from greenup.sensors.modis_names import Name, parse_name
from greenup.sensors.source import Source


def _products(source: Source) -> dict[str, str]:
    """Each product that is read, and the one whose granules it is part of."""
    main = [name.upper() for name in source.product]
    return {COMPANIONS[name]: name for name in main if name in COMPANIONS} | {n: n for n in main}


def _date(name: Name) -> np.datetime64:
    # Collection 5 names NBAR after the first day of its window; later ones after the ninth.
    early = name.product.startswith("MCD43") and name.collection == "005"
    return name.date + np.timedelta64(8, "D") if early else name.date


def select(source: Source, notices: Notices) -> list[Candidate]:
    if source.path is None:
        raise GreenupError("source.path is missing; give the folder that holds the granules")
    products, files = _products(source), list_files(source.path)
    named = [(file, name) for file in files if (name := parse_name(file.name))]
    ours = [(file, name) for file, name in named if name.product in products]
    others = Counter(name.product for _, name in named if name.product not in products)
    if not any(products[name.product] == name.product for _, name in ours):
        found = (
            ", ".join(sorted({name.product for _, name in named})) or f"{len(files)} other files"
        )
        raise GreenupError(
            f"{source.path} holds no {' or '.join(source.product)} granules, but {found}; check "
            "source.path and source.product, and keep the granules' original names"
        )
    for product, count in others.items():
        hint = "; list it under source.product to use it" if product in FAMILIES else ""
        notices.add(f"{count} {product} file(s) are not read{hint}")
    odd = [f.name for f in files if f.name.lower().endswith(".hdf") and not parse_name(f.name)]
    if odd:
        notices.add(f"not read, as the name gives no product and date: {examples(odd)}")

    collections = {name.collection: file.name for file, name in ours}
    if len(collections) > 1:
        raise GreenupError(
            f"{source.path} mixes collections ({examples(list(collections.values()))}), whose "
            "differences would pass for a trend; keep one collection there"
        )
    if "" in collections and "MCD43A4" in products:
        notices.add("the names give no collection, so dates follow collections 6 and 6.1")
    return [Candidate(f, _date(name), products[name.product] != name.product) for f, name in ours]


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    products = _products(source)
    groups: dict[tuple, dict[str, Layer]] = defaultdict(dict)
    sources: dict[tuple, set[str]] = defaultdict(set)
    superseded = []
    named = [(name, file) for file in headers if (name := parse_name(file.name))]
    for name, file in sorted(named, key=lambda pair: pair[0].made, reverse=True):
        main, header = products[name.product], headers[file]
        roles = _roles(main, tuple(header))
        if not roles:
            raise _lacking(file, FAMILIES[main], list(FAMILIES[main].required))
        key = main, _date(name), _extent(header[next(iter(roles.values()))].footprint)
        if name.product in sources[key]:
            superseded.append(file.name)
            continue
        sources[key].add(name.product)
        groups[key] |= {role: Layer(file, layer, header[layer]) for role, layer in roles.items()}
    if superseded:
        notices.add(f"a newer version or a copy is used in place of {examples(superseded)}")

    granules, unpaired = [], []
    for (main, date, extent), layers in groups.items():
        family, present = FAMILIES[main], sources[main, date, extent]
        if main not in present:
            continue
        if missing := [role for role in family.required if role not in layers]:
            raise _lacking(next(iter(layers.values())).file, family, missing)
        if main in COMPANIONS and COMPANIONS[main] not in present:
            unpaired.append(layers["red"].file.name)
        extras = [
            name for name, roles in family.gives.items() if not layers.keys().isdisjoint(roles)
        ]
        gives = frozenset([*family.required, "quality", *extras])
        granules.append(
            Granule((date,), layers["red"].info.footprint, layers, family.decode, gives)
        )
    if unpaired:
        notices.add(
            f"snow is not flagged in {len(unpaired)} of {len(granules)} granules, which have no "
            f"MCD43A2 of the same date and extent: {examples(sorted(unpaired))}"
        )
    return granules


@lru_cache(maxsize=256)
def _roles(product: str, layers: tuple[str, ...]) -> dict[str, str]:
    family = FAMILIES[product]
    plain = {re.sub(r"[\W_]+", "_", name.lower()): name for name in layers}
    patterns = {**family.required, **family.optional}.items()
    return {
        role: plain[n]
        for role, pattern in patterns
        for n in plain
        if re.search(f"(^|_)({pattern})$", n)
    }


@lru_cache(maxsize=4096)
def _extent(footprint: Footprint) -> tuple[int, ...]:
    """The corners to 10 m: files of one tile differ by millimetres."""
    return tuple(round(edge / 10) for edge in footprint.grid.boundingbox)


def _lacking(file: InputFile, family: Family, roles: list[str]) -> GreenupError:
    names = " or ".join(family.required[role] for role in roles)
    return GreenupError(f"{file.path} has no {names} layer; download the whole granule again")


MODIS = Product(frozenset({"path"}), select, assemble)
