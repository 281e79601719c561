"""From a stack's stored numbers to the cube's layers."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.sensors.granule import Arrays, Granule, delay_from_day_of_year, only_dates
from greenup.inputs.sensors.reflectance import (
    CLOUD,
    FAIR,
    GOOD,
    MISSING,
    POOR,
    SNOW,
    from_fractions,
)
from greenup.inputs.sensors.stack.flags import SCHEMES
from greenup.store.cube import FILL, pack

MEASURED = ("red", "nir", "index")
_SNOW_WEIGHT = 0.3


class Coding(NamedTuple):
    """How one role's stored numbers become values."""

    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    valid: tuple[float, ...] = ()  # the least and the greatest
    snow: tuple[float, ...] = ()  # the fills that mean it, and likewise for cloud
    cloud: tuple[float, ...] = ()

    def known(self, stored: np.ndarray) -> np.ndarray:
        known = np.isfinite(stored)
        for fill in self.fills:
            known &= stored != fill
        return (
            known & (stored >= self.valid[0]) & (stored <= self.valid[1]) if self.valid else known
        )

    def values(self, stored: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = stored.astype(np.float32) * np.float32(self.scale) + np.float32(self.offset)
            values[~self.known(stored) | np.isinf(values)] = np.nan
        return values


@dataclass(frozen=True)
class Decoder:
    codings: tuple[tuple[str, Coding], ...]  # by role
    weights: tuple[tuple[Any, Any], ...] = ()  # a weight or "snow", by code or "other"
    scheme: str = ""  # of the flags, if they have no weights
    delay: int | None = None
    possible: tuple[float, float] = (-np.inf, np.inf)  # for the index
    of_sentinel_2: bool = False  # going by names, for the checks of its scale and offset

    def __call__(self, dn: Arrays, dates: np.ndarray) -> Arrays:
        values, flagged = self.unpacked(dn), self.flagged(dn)
        layers, present = {}, np.ones(flagged["quality"].shape, bool)
        for role, own in values.items():
            if role in ("red", "nir"):
                layers[role] = from_fractions(
                    own, "set source.scale, such as 0.0001", flagged["quality"]
                )
                present &= layers[role] != FILL
            elif role == "index":
                layers[role] = self._possible(own)
                present &= layers[role] == layers[role]
            elif role == "day_of_year":
                layers["delay"], known = delay_from_day_of_year(own, dates)
                present &= known
            elif role == "zenith":
                if (own > 180).any():
                    raise GreenupError("its zenith angles are over 180; give degrees")
                layers[role] = pack(role, own)
        if self.delay is not None:
            layers["delay"] = np.full(present.shape, self.delay, np.int8)
        quality = np.where(present, flagged["quality"], MISSING)
        for role, coding in self.codings:
            for codes, grade in (coding.snow, SNOW), (coding.cloud, CLOUD):
                if codes and role in MEASURED:
                    quality[np.isin(dn[role], codes)] = grade
        if self.weights:
            lacking = np.where(quality == SNOW, round(100 * _SNOW_WEIGHT), 0)
            layers["weight"] = np.where(present, flagged["weight"], lacking).astype(np.uint8)
        return layers | {"quality": quality}

    def unpacked(self, dn: Arrays) -> Arrays:
        """Values by role, with NaN where the numbers say that there is none."""
        values = {role: c.values(dn[role]) for role, c in self.codings if role != "quality"}
        if "red" in values:  # as Earth Engine exports masked pixels; no surface is black in both
            black = (dn["red"] == 0) & (dn["nir"] == 0)
            values["red"][black] = values["nir"][black] = np.nan
        return values

    def flagged(self, dn: Arrays) -> Arrays:
        """`quality` by the flags alone, and `weight` if the study weighs them itself."""
        if "quality" not in dn:
            return {"quality": np.zeros(dn[self.codings[0][0]].shape, np.uint8)}
        codes = dn["quality"]
        if self.weights:
            present = np.isfinite(codes)
            for role, coding in self.codings:
                present &= coding.known(dn[role]) if role in MEASURED else True
            return self._weigh(codes, present)
        # Exports often declare 0 as nodata in every band, though it is the flags' best code.
        known = Coding(fills=tuple(filter(None, dict(self.codings)["quality"].fills))).known(codes)
        whole = np.where(known, codes, 0).astype(np.int64) & 0xFFFF
        return {"quality": np.where(known, SCHEMES[self.scheme].grade(whole), MISSING)}

    def _possible(self, values: np.ndarray) -> np.ndarray:
        wild = (values < self.possible[0]) | (values > self.possible[1])
        if 2 * wild.sum() > np.count_nonzero(values == values) > 100 and np.ptp(values[wild]) > 0:
            raise GreenupError(
                f"its index is around {np.median(values[wild]):.4g}, unlike the other pixels'; "
                "put all files on one scale"
            )
        values[wild] = np.nan
        return values

    def _weigh(self, codes: np.ndarray, present: np.ndarray) -> Arrays:
        weight, quality = np.zeros(codes.shape, np.uint8), np.full(codes.shape, MISSING)
        weights, fills = dict(self.weights), dict(self.codings)["quality"].fills
        for code in np.unique(codes[present]).tolist():
            given = weights.get(code, weights.get("other"))
            if given is None and code in fills:
                continue
            if given is None:
                raise GreenupError(
                    f"its quality has the code {code:g}; add that, or `other`, to source.weights"
                )
            share = _SNOW_WEIGHT if given == "snow" else given
            grade = GOOD if share > 0.75 else FAIR if share > 0.35 else POOR if share else CLOUD
            here = present & (codes == code)
            weight[here], quality[here] = (
                np.ceil(100 * share - 1e-9),
                SNOW if given == "snow" else grade,
            )
        return {"quality": quality, "weight": weight}


def by_decoder(granule: Granule, decoders: list[Decoder]) -> Iterator[Granule]:
    """A granule in as many parts as its dates have different decoders."""
    dates = defaultdict(list)
    for k, decoder in enumerate(decoders):
        dates[decoder].append(k)
    for decoder, chosen in dates.items():
        gives = granule.gives | ({"delay"} if decoder.delay is not None else set())
        yield only_dates(granule, chosen)._replace(decode=decoder, gives=gives)


def as_stored(fills: list[float], dtype: str) -> tuple[float, ...]:
    """Rounded as the layer would hold them, so that they compare equal."""
    with np.errstate(over="ignore"):
        held = np.array(fills, np.float32 if dtype == "float32" else float)
    return tuple(sorted(set(held[np.isfinite(held)].tolist())))
