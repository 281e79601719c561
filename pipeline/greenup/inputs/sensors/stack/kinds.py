"""What a band, a variable or a file holds, going by the words in its name."""

import re
from collections.abc import Collection
from functools import lru_cache

from greenup.inputs.plausibility import INDICES

FLAGS = {
    "scl": "scl",
    "fmask": "(?<!oa_)c?fmask",
    "qa_pixel": "qa_pixel",
    "pixel_qa": "pixel_?qa",
    "reliability": "pixel_reliability|summary_?qa|rely",
    "vi_quality": "vi_quality|detailed_?qa",
    "state": "state(_?qa|_(250m|500m|1km))",
    "qa60": "qa60",
}
_KINDS = {
    **{name: rf"{name}(\d{{3}})?" for name in INDICES if name != "index"},  # as in NDVI300
    **FLAGS,
    "red_edge": r"red_?edge\d?",
    "red": "red|sur_refl_b1|b1_red|nadir_reflectance_(band|i)1",
    "nir": "nir1?|sur_refl_b2|nadir_reflectance_(band|i)2",
    "nir08": "nir08",
    "doy": "doy|day_?of_?(the_)?year",
    "zenith": "sza|szen|s(un|olar)_?zenith(_?angles?)?|s_zen",
    "": r"(sr_)?b(\d\d?|8a)|blue|green|swir\d*|mir|nir09|nd[wms]i|savi|lai|fapar|qa|qc|qflags?"
    "|quality|flags?|(cloud_?|data_?)?mask|clm|unc|uncertainty|std(dev)?|nobs|count|alpha",
}
_PATTERNS = [
    (kind, re.compile(rf"(?<![a-z0-9])({p})(?![a-z])(?!\d(?!\d{{3}}))"))
    for kind, p in _KINDS.items()
]
_STAMPS = re.compile(
    r"(doy_?)?(19|20)\d\d(_?doy)?(_?\d){2,}(t\d+)?|(?<![a-z0-9])(t\d\d[a-z]{3}|s2[a-d]|l[teco]0\d|x?\d+)(?![a-z0-9])"
)
_ALIASES = {
    "red": ("red",),
    "nir": ("nir", "nir08"),
    "day_of_year": ("doy",),
    "zenith": ("zenith",),
}


@lru_cache(maxsize=65536)
def words(text: str) -> str:
    """Lower case, joined by underscores, with B04 as b4."""
    return re.sub(r"(?<![a-z])b0(?=\d)", "b", re.sub(r"[\W_]+", "_", text.lower())).strip("_")


def without_stamps(text: str) -> str:
    """What is left of a name without dates, numbers, tiles and satellites."""
    return words(_STAMPS.sub("_", words(text)))


def kind_of(text: str) -> str:
    """The last thing that a name speaks of, so that NDVI_QA is a flag. Empty if it is unknown."""
    return _last_mention(text)[0]


def spelling(kind: str, text: str) -> str:
    """A kind as the name itself has it, if it does."""
    own = _last_mention(text)[1] if kind_of(text) == kind else kind
    pattern = re.escape(own).replace("_", r"[\W_]+").replace("b", "b0?")
    return [own, *re.findall(rf"(?i)(?<![a-z]){pattern}(?![a-z])", text)][-1]


@lru_cache(maxsize=65536)
def _last_mention(text: str) -> tuple[str, str]:
    plain = re.sub(r"_?doy_?(?=\d{3})", "_", words(text))  # part of a date
    found = [
        (match.end(), -match.start(), kind or match[1], match[1])
        for kind, pattern in _PATTERNS
        for match in pattern.finditer(plain)
    ]
    return max(found, key=lambda match: match[:2])[2:] if found else ("", "")


def is_sentinel_2(kinds: Collection[str], names: str) -> bool:
    """Landsat has a B8 too, but not among its surface reflectances."""
    said = re.search(
        r"(?i)(?<![a-z0-9])(s2[a-d]?(2a)?|sentinel.?2|t\d\d[a-z]{3})(?![a-z0-9])", names
    )
    return bool(said or {"b8a", "scl", "qa60"} & {*kinds} or ("b8" in kinds and "b5" not in kinds))


def fitting(role: str, kinds: Collection[str], names: str) -> list[str]:
    """The kinds that could serve as `role`, the best first. `names` may tell the sensor."""
    if role == "index":
        return [kind for kind in INDICES if kind in kinds]
    if role == "quality":
        return [kind for kind in FLAGS if kind in kinds]
    if found := [kind for kind in _ALIASES[role] if kind in kinds]:
        return found[:1]
    satellites = set(re.findall(r"(?i)L[TECO]0?([4-9])[_\d]", names))
    numbers: tuple[str, ...] = ()
    if re.search("(?i)HLS.?[LS]30", names):
        if len(set(re.findall("(?i)HLS.?([LS])30", names))) == 1:
            numbers = ("b4", "b8a" if "b8a" in kinds else "b5" if "l30" in names.lower() else "")
    elif satellites:  # whose bands are numbered in two ways
        newer = {int(number) >= 8 for number in satellites}
        numbers = () if len(newer) > 1 else ("b4", "b5") if newer.pop() else ("b3", "b4")
    elif is_sentinel_2(kinds, names):
        numbers = ("b4", "b8" if "b8" in kinds else "b8a")
    number = dict(zip(("red", "nir"), numbers, strict=False)).get(role)
    return [kind for kind in (number, f"sr_{number}") if kind and kind in kinds][:1]
