"""The scale of a stack's numbers, where neither the study nor the file settles it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.plausibility import QUANTITIES, likely_scale
from greenup.inputs.sensors.granule import Advice, Arrays, Granule, Notices, examples
from greenup.inputs.sensors.reflectance import SNOW
from greenup.inputs.sensors.source import Source
from greenup.inputs.sensors.stack.decoder import Coding, Decoder
from greenup.inputs.sensors.stack.planes import stem_of

_TEN_THOUSANDTHS = re.compile(r"(?i)sur_refl|nadir_refl|M[OYC]D\d\d[A-Z]|VNP\d\d|HLS")
_LANDSAT = {"scale": 0.0000275, "offset": -0.2}  # Collection 2


@dataclass
class Glimpse:
    """The sampled pixels of one date of a granule, and how they are to be decoded."""

    granule: Granule
    position: int  # among the granule's dates
    stored: Arrays
    decoder: Decoder

    @property
    def date(self) -> np.datetime64:
        return self.granule.dates[self.position]

    def name(self, role: str, with_date: bool = False) -> str:
        layer = self.granule.layers[role]
        name = "/".join(layer.address.rsplit("/", 2)[-2 if len(stem_of(layer)) < 8 else -1 :])
        return f"{name} on {self.date}" if with_date and layer.info.bands > 1 else name

    def label(self, role: str) -> str:
        layer = self.granule.layers[role]
        labels = layer.info.labels
        return (
            f"{stem_of(layer)} {labels[layer.bands[self.position]] if labels else ''} {layer.name}"
        )

    def coding(self, role: str) -> Coding:
        return dict(self.decoder.codings)[role]

    def recode(self, role: str, **changes: Any) -> None:
        codings = dict(self.decoder.codings) | {role: self.coding(role)._replace(**changes)}
        self.decoder = replace(self.decoder, codings=tuple(codings.items()))

    def known(self, role: str) -> np.ndarray:
        """The stored numbers that are neither gaps nor zero."""
        stored = self.stored[role]
        return stored[self.coding(role).known(stored) & (stored != 0)]

    def clear_values(self) -> Arrays:
        """By role, with NaN under cloud and snow, which can look like anything."""
        try:
            clear = self.decoder.flagged(self.stored)["quality"] < SNOW
        except GreenupError as error:
            raise GreenupError(f"{self.name('quality')}: {error}") from None
        values = self.decoder.unpacked(self.stored)
        return {role: np.where(clear, own, np.nan) for role, own in values.items()}


def settle_scales(
    glimpses: list[Glimpse], roles: list[str], quantity: str, source: Source, notices: Notices
) -> None:
    if quantity == "reflectance" and not source.scale:
        _scale_reflectance(glimpses, source, notices)
    spared = [name for role in roles for name in _spare_scaled(glimpses, role, quantity)]
    if spared:
        names = examples(list(dict.fromkeys(spared)))
        notices.add(f"the scale is not applied to {names}: the values are scaled already")
    if quantity == "reflectance":
        red = np.concatenate(
            [glimpse.clear_values()["red"] for glimpse in glimpses[:: 1 + len(glimpses) // 200]]
        )
        if (
            source.scale == 0.0001
            and _is_landsat(red[red == red] * 10000)
            and source.offset is None
        ):
            raise Advice(
                f"{glimpses[0].name('red')} has Landsat Collection 2's numbers; set {{keys}}",
                _LANDSAT,
            )
        if (
            source.scale == _LANDSAT["scale"]
            and not any(g.coding("red").offset for g in glimpses)
            and source.offset is None
        ):
            raise Advice(
                "Landsat's scale goes with an offset; set {keys}", {"offset": _LANDSAT["offset"]}
            )
    if "zenith" in glimpses[0].stored:
        angles = np.concatenate([g.coding("zenith").values(g.stored["zenith"]) for g in glimpses])
        if 180 < np.nanmedian(np.append(angles, 0)) <= 18000:
            notices.add("the zenith angles are taken for hundredths of a degree")
            for glimpse in glimpses:
                glimpse.recode("zenith", scale=0.01, valid=(0, 18000))


def _is_landsat(red: np.ndarray) -> bool:
    """Black is 7273 in Collection 2, and red is seldom far from black."""
    return (
        len(red) >= 20
        and 7000 < np.quantile(red, 0.02) < 14000
        and np.quantile(red, 0.02) > 0.5 * np.median(red)
        and np.ptp(red) > 0
    )


def _scale_reflectance(glimpses: list[Glimpse], source: Source, notices: Notices) -> None:
    """Numbers that are plainly not 0-1 get the scale of the product that their names speak of."""
    unscaled = [
        glimpse
        for glimpse in glimpses
        if glimpse.coding("nir").scale == 1
        and (
            _holds_integers(glimpse, "nir")
            or likely_scale(glimpse.known("nir"), "reflectance") != 1
        )
    ]
    if not unscaled:
        return
    red, nir = (
        np.concatenate([glimpse.known(role) for glimpse in unscaled]) for role in ("red", "nir")
    )
    first, label = unscaled[0], unscaled[0].label("red")
    keys: dict[str, float] = {"scale": 0.0001}
    if _is_landsat(red) and not first.decoder.of_sentinel_2:
        keys, product = _LANDSAT, "Landsat's Collection 2" * ("sr_b" in label.lower())
    else:
        found = _TEN_THOUSANDTHS.search(label)
        product = "Sentinel-2" if first.decoder.of_sentinel_2 else found[0] if found else ""
    if len(nir) and np.quantile(nir, 0.95) < 500:  # per cent, bytes, or who knows what
        keys, product = {}, ""
    if not product:
        held = (
            "holds integers and no scale"
            if _holds_integers(first, "nir")
            else f"has reflectance around {np.median(nir):.4g}, not 0-1"
        )
        remedy = "set {keys}" if keys else "set source.scale (0.0001 for MODIS)"
        offset = "" if "offset" in keys else ", and source.offset if the product has one"
        raise Advice(f"{first.granule.layers['nir'].address} {held}; {remedy}{offset}", keys)
    notices.add(
        f"the files give no scale, so that of {product} is taken; source.scale sets another"
    )
    # A float plane without sampled values follows the others, unless some of those are 0-1.
    blank = [g for g in glimpses if g.coding("nir").scale == 1 and not len(g.known("nir"))]
    for glimpse in [*unscaled, *blank]:
        for role in "red", "nir":
            glimpse.recode(role, scale=keys["scale"])
            if "offset" in keys and source.offset is None:
                glimpse.recode(role, offset=keys["offset"])


def _holds_integers(glimpse: Glimpse, role: str) -> bool:
    return np.dtype(glimpse.granule.layers[role].info.dtype).kind in "iu"


def _spare_scaled(glimpses: list[Glimpse], role: str, quantity: str) -> list[str]:
    """Take the scale off fractions that need none, and name those planes.

    Programs that scale a file often leave its `scale_factor` in place, and archives get mixed.
    """
    high = QUANTITIES[quantity if quantity != "index" else "evi"].high
    floats = [g for g in glimpses if not _holds_integers(g, role) and g.coding(role).scale <= 0.01]
    verdicts = {}
    for k, glimpse in enumerate(floats):
        if len(known := np.abs(glimpse.known(role))):
            verdicts[k] = 0.005 < np.quantile(known, 0.9) <= high and (known % 1 > 0).mean() > 0.5
    judged, spared = np.array(list(verdicts)), []
    for k, glimpse in enumerate(floats if any(verdicts.values()) else ()):
        if verdicts[k if k in verdicts else judged[np.abs(judged - k).argmin()]]:
            glimpse.recode(role, scale=1.0, offset=0.0, valid=())
            spared.append(glimpse.name(role))
    return spared
