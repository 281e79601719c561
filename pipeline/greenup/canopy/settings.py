"""The keys of the study's sections `fpar` and `pigments`."""

from typing import Annotated, Literal

from pydantic import Field

from greenup.canopy.physics.fpar import MOST_PAR
from greenup.canopy.physics.lookup import CASES, FEWEST_CASES, MOST_CASES
from greenup.inputs.regions.zones import Zones
from greenup.inputs.sections import AnyCase, ExistingPath, OneOrMore, Section

Fraction = Annotated[float, Field(ge=0, le=1)]
Hour = Annotated[float, Field(ge=0, le=24)]


class FparSettings(Section):
    cover: Annotated[Literal["crop", "forest"], AnyCase] | None = None
    forest: Annotated[tuple[int, ...], OneOrMore] | None = None
    par: Annotated[float, Field(gt=0, le=MOST_PAR)] | ExistingPath | None = None
    diffuse_fraction: Fraction | None = None
    cases: Annotated[int, Field(ge=FEWEST_CASES, le=MOST_CASES)] = CASES


class PigmentsSettings(Section):
    irradiance: ExistingPath | None = None
    diffuse_fraction: tuple[Fraction, Fraction] | None = None
    leaf_albedo: ExistingPath | None = None
    plots: Zones | None = None
    temperature: ExistingPath | None = None
    chambers: ExistingPath | None = None
    overpass: tuple[Hour, Hour] = (11.0, 12.75)
    xanthophylls: ExistingPath | None = None
