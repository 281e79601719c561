"""Find MODIS and VIIRS files in any of their forms, and group their layers into granules."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import (
    Candidate,
    Footprint,
    Granule,
    Header,
    Layer,
    Notices,
    Product,
    Sighting,
    examples,
)
from greenup.inputs.sensors.modis_layers import COMPANIONS, FAMILIES, MOD13, Family
from greenup.inputs.sensors.modis_names import Name, parse_name
from greenup.inputs.sensors.scenes import files_of, require_one_collection
from greenup.inputs.sensors.source import Source
from greenup.store.files import InputFile

_EIGHT_DAYS = np.timedelta64(8, "D")


def _products(source: Source) -> dict[str, str]:
    """Each product that is read, and the one whose granules it is part of."""
    main = [name.upper() for name in source.product]
    if len({name[3:] for name in main}) > 1:
        raise GreenupError("source.product mixes products; list only Terra and Aqua twins together")
    return {COMPANIONS[name]: name for name in main if name in COMPANIONS} | {n: n for n in main}


def _dated(name: Name, date: np.datetime64) -> np.datetime64:
    # Collection 5 names NBAR after the first day of its window; later ones after the ninth.
    return (
        date + _EIGHT_DAYS
        if name.collection == "005" and name.product.startswith("MCD43")
        else date
    )


def identify(path: str) -> Sighting | None:
    if not (name := parse_name(path.rsplit("/", 1)[-1])):
        return None
    date = name.date and _dated(name, name.date)
    return Sighting(name.product, name.tile, date, name.collection, name.made, name.layer or "all")


@lru_cache(maxsize=256)
def _family(product: str, layer: str | None) -> Family:
    family = FAMILIES[product]
    if layer and family is not MOD13:
        raise GreenupError(
            f"{product} has no ready-made {layer}; set phenology.index in place of source.layer"
        )
    return family._replace(required={"index": layer}) if layer else family


@lru_cache(maxsize=1024)
def _roles(product: str, layer: str | None, names: tuple[str, ...]) -> dict[str, str]:
    return _family(product, layer).roles_among(names)


def select(source: Source, notices: Notices) -> list[Candidate]:
    products, files = _products(source), files_of(source)
    names = [parse_name(file.name) for file in files]
    named = [(file, name) for file, name in zip(files, names, strict=True) if name]
    ours = [(file, name) for file, name in named if name.product in products]
    if not any(products[name.product] == name.product for _, name in ours):
        found = (
            ", ".join(sorted({name.product for _, name in named})) or f"{len(files)} other files"
        )
        raise GreenupError(
            f"{source.path} holds no {' or '.join(source.product)} granules, but {found}; check "
            "source.path and source.product, and keep the granules' original names"
        )
    for product, count in Counter(n.product for _, n in named if n.product not in products).items():
        hint = (
            "; list it under source.product to use it"
            if product[3:] == source.product[0].upper()[3:]
            else ""
        )
        notices.add(f"{count} {product} file(s) are not read{hint}")
    if odd := [
        f.name
        for f, name in zip(files, names, strict=True)
        if not name and f.name.lower().endswith(".hdf")
    ]:
        notices.add(f"not read, as the name gives no product and date: {examples(odd)}")
    collections = {name.collection: file for file, name in ours}
    require_one_collection({collection: file.name for collection, file in collections.items()})
    if "" in collections and "MCD43A4" in products:
        notices.add("the names give no collection, so dates follow collections 6 and 6.1")
    return [
        Candidate(
            file, name.date and _dated(name, name.date), products[name.product] != name.product
        )
        for file, name in ours
        if not name.layer or _roles(products[name.product], source.layer, (name.layer,))
    ]


def _layers(
    name: Name, main: str, source: Source, file: InputFile, header: Header
) -> Iterator[tuple[np.datetime64, str, Layer]]:
    for role, key in _roles(
        main, source.layer, (name.layer,) if name.layer else tuple(header)
    ).items():
        key = "" if name.layer else key
        dates = [name.date] if name.date else list(np.array(header[key].labels, "M8[D]"))
        for band, date in enumerate(dates):
            yield _dated(name, date), role, Layer(file, key, header[key], (band,))


def assemble(
    source: Source, headers: Mapping[InputFile, Header], notices: Notices
) -> list[Granule]:
    products = _products(source)
    groups: dict[tuple, dict[str, Layer]] = defaultdict(dict)
    newest: dict[tuple, str] = {}
    superseded: dict[InputFile, None] = {}
    named = [(name, file) for file in headers if (name := parse_name(file.name))]
    # The main product comes before its companion, and the newest version before the others.
    named.sort(
        key=lambda pair: (products[pair[0].product] == pair[0].product, pair[0].made), reverse=True
    )
    for name, file in named:
        main, found = products[name.product], False
        for date, role, layer in _layers(name, main, source, file, headers[file]):
            found = True
            if role == "old_quality" and name.collection != "005":
                continue
            # AppEEARS cuts each resolution to the area on its own, so their extents differ.
            key = (
                main,
                date,
                name.tile if name.tile.startswith("aid") else _extent(layer.info.footprint),
            )
            is_old = newest.setdefault((key, name.product), name.made) != name.made
            if is_old or (role in groups[key] and name.product == main):
                superseded[file] = None
            elif name.product == main or role not in FAMILIES[main].required:
                groups[key].setdefault(role, layer)
        if not found:
            notices.reject(f"{file.path} has none of the layers of {main}, such as red reflectance")
    if superseded:
        notices.add(
            "a newer version or a copy is used in place of "
            f"{examples([f.name for f in superseded])}"
        )

    granules, unflagged = [], []
    for key, layers in groups.items():
        if (key, key[0]) in newest and (
            granule := _granule(key[0], key[1], layers, source, notices)
        ):
            granules.append(granule)
            if layers.keys().isdisjoint(FAMILIES[key[0]].flags):
                unflagged.append(next(iter(granule.layers.values())).file.name)
    if unflagged:
        companion = COMPANIONS.get(source.product[0].upper())
        lack = f"no {companion} of the same date and extent" if companion else "no quality layer"
        notices.add(
            f"snow and cloud are not flagged in {len(unflagged)} of {len(granules)} granules, "
            "which "
            f"have {lack}: {examples(sorted(unflagged))}"
        )
    return granules


def _granule(
    main: str, date: np.datetime64, layers: dict[str, Layer], source: Source, notices: Notices
) -> Granule | None:
    family, path = _family(main, source.layer), next(iter(layers.values())).file.path
    if missing := [role for role in family.required if role not in layers]:
        hint = "; for its ready-made NDVI, set source.layer: ndvi" if family is MOD13 else ""
        notices.reject(f"{path} has no {' or '.join(missing)} layer for {date}{hint}")
        return None
    if main.endswith("09GQ") and "state" not in layers:  # daily data are mostly cloud
        notices.reject(f"{path} has no cloud flags: they are in the {COMPANIONS[main]} of its date")
        return None
    unused = {
        "detailed" if "reliability" in layers else "",
        "old_quality" if "state" in layers else "",
    }
    used = {
        role: layers[role]
        for role in (*family.required, *family.optional)
        if role in layers and role not in unused
    }
    return Granule(
        (date,), next(iter(used.values())).info.footprint, used, family.decode, family.gives(used)
    )


@lru_cache(maxsize=4096)
def _extent(footprint: Footprint) -> tuple[int, ...]:
    """The corners to about 10 m: files of one tile differ by millimetres."""
    unit = 10 if abs(footprint.transform[0]) > 1 else 1e-4
    return tuple(round(edge / unit) for edge in footprint.grid.boundingbox)


MODIS = Product(frozenset({"path", "layer"}), identify, select, assemble)
