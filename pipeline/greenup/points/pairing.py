"""Which of the satellite's sites is which of the ground's, where their names differ."""

import re

import pandas as pd
from pyproj import Geod

from greenup.inputs.tables.places import spelling
from greenup.inputs.tables.sites import Say

_FARTHEST = 5000.0  # metres between two places that may be one site
_FLUX_CODE = re.compile(r"(?<![A-Za-z])[A-Z]{2}-[A-Za-z0-9]{3}(?![A-Za-z0-9])")


def with_ground_names(found: pd.DataFrame, observed: pd.DataFrame, say: Say) -> pd.DataFrame:
    """A table of one site seldom names it, so its name is its file's, and the other's differs."""
    ours, theirs = (t.groupby("site")[["lon", "lat"]].first() for t in (found, observed))
    known = spelling(ours.index.to_series()).isin(spelling(theirs.index.to_series()))
    if known.any() or min(len(ours), len(theirs)) != 1:
        return found

    def may_be_one(a: str, b: str) -> bool:
        codes = [set(_FLUX_CODE.findall(name)) for name in (a, b)]
        distance = Geod(ellps="WGS84").inv(*ours.loc[a], *theirs.loc[b])[2]
        if distance > _FARTHEST or (all(codes) and not codes[0] & codes[1]):
            return False
        short, long = sorted((a.lower(), b.lower()), key=len)
        is_inside = len(short) > 2 and re.search(rf"(^|[\W_]){re.escape(short)}([\W_]|$)", long)
        return len(ours) == len(theirs) or bool(is_inside)

    pairs = [(a, b) for a in ours.index for b in theirs.index if may_be_one(a, b)]
    if len(pairs) != 1:
        return found
    say("the satellite's {} and the ground's {} are taken as one site".format(*pairs[0]))
    return found.assign(site=found["site"].replace(dict(pairs)))
