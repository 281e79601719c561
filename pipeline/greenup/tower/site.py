"""The site file: where a tower stands, and what its logger's columns mean."""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from greenup.inputs.sections import AnyCase, OneOrMore, PathPatterns, Section
from greenup.inputs.yaml_files import load_yaml
from greenup.tower.physics.calibration import FACTORY_UNCERTAINTY, IN_SITU_UNCERTAINTY
from greenup.tower.physics.par import GROUND_REFLECTANCE

Band = Literal["red", "nir", "r531", "r570"]
BANDS: tuple[Band, ...] = ("red", "nir", "r531", "r570")
INDICES: dict[str, tuple[Band, Band]] = {"ndvi": ("nir", "red"), "pri": ("r531", "r570")}
PAR = ("par_in", "par_out", "par_below", "par_ground", "par_diffuse")
_NEEDS = {"par_ground": "par_below"} | {
    f"{a}_in": f"{b}_in" for p in INDICES.values() for a, b in (p, p[::-1])
}


def _as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, dt.date, dt.datetime) else value


Text = Annotated[str, BeforeValidator(_as_text)]
Share = Annotated[float, Field(gt=0, le=1)]


class Sensor(Section):
    """The value is `scale` times the column, plus `offset`."""

    column: Text
    scale: float = 1.0
    offset: float = 0.0

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"column": given}


Sensors = Annotated[tuple[Sensor, ...], OneOrMore]  # an array is averaged


class Channels(Section):
    temperature: Sensors = ()
    rain: Sensors = ()
    red_in: Sensors = ()
    red_out: Sensors = ()
    nir_in: Sensors = ()
    nir_out: Sensors = ()
    r531_in: Sensors = ()
    r531_out: Sensors = ()
    r570_in: Sensors = ()
    r570_out: Sensors = ()
    par_in: Sensors = ()
    par_out: Sensors = ()
    par_below: Sensors = ()
    par_ground: Sensors = ()
    par_diffuse: Sensors = ()

    @property
    def given(self) -> dict[str, tuple[Sensor, ...]]:
        return {name: sensors for name, sensors in self if sensors}

    @property
    def bands(self) -> list[Band]:
        return [band for band in BANDS if f"{band}_in" in self.given]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.given:
            kind, _, side = name.partition("_")
            partners = [f"{kind}_in"] * bool(side) + [f"{kind}_out"] * (kind in BANDS)
            for partner in *partners, _NEEDS.get(name, name):
                if partner not in self.given:
                    raise ValueError(f"{name} needs {partner}; add that channel")
        columns = [sensor.column for sensors in self.given.values() for sensor in sensors]
        if twice := [column for column in columns if columns.count(column) > 1]:
            raise ValueError(f"the column {twice[0]} is used twice; give each sensor its own")
        return self


def _moment(value: Any) -> Any:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?", text := str(value).strip()):
        raise ValueError(f"give {text} as 2021-06-30 or 2021-06-30 13:00, on the logger's clock")
    return dt.datetime.fromisoformat(text)


class Period(Section):
    """On the logger's clock. An `end` without a time takes in that whole day."""

    start: dt.datetime
    end: dt.datetime

    @model_validator(mode="before")
    @classmethod
    def _read(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not {"start", "end"} <= given.keys():
            return given
        start, end = _moment(given["start"]), _moment(given["end"])
        end += dt.timedelta(days=":" not in str(given["end"]))
        if end <= start:
            raise ValueError(f"the period from {start} ends before it starts; swap the two")
        return given | {"start": start, "end": end}


Periods = Annotated[tuple[Period, ...], OneOrMore]


def _for_each_band(value: Any) -> Any:
    return value if isinstance(value, dict) else dict.fromkeys(BANDS, value)


class Calibration(Section):
    method: Annotated[Literal["absolute", "relative", "panel", "sky"], AnyCase]
    view: Annotated[Literal["conical", "hemispherical"], AnyCase] | None = None
    periods: Periods = ()
    panel_reflectance: Annotated[dict[Band, Share], BeforeValidator(_for_each_band)] = Field(
        default_factory=dict
    )
    uncertainty: Annotated[float, Field(ge=0, lt=0.5)] | None = None

    @property
    def in_situ(self) -> bool:
        return self.method in ("panel", "sky")

    @property
    def gives_reflectance(self) -> bool:
        """A cone needs a diffuser to face the sky, and that takes an unknown share of the light."""
        return self.method != "relative" and (self.method, self.view) != ("sky", "conical")

    @property
    def base_uncertainty(self) -> float:
        usual = IN_SITU_UNCERTAINTY if self.in_situ else FACTORY_UNCERTAINTY
        return usual if self.uncertainty is None else self.uncertainty

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method in ("absolute", "sky") and not self.view:
            raise ValueError("set view to conical or hemispherical, for the downward sensor")
        if self.in_situ != bool(self.periods):
            raise ValueError("the methods panel and sky need periods, and the others take none")
        if (self.method == "panel") != bool(self.panel_reflectance):
            raise ValueError("the method panel needs panel_reflectance, and the others take none")
        return self


def _at_most_two(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(names) > 2:
        raise ValueError("name one column, or those of the date and the clock time")
    return names


class Logger(Section):
    files: PathPatterns
    stamp: Annotated[Literal["start", "middle", "end"], AnyCase] | None = None
    time: Annotated[tuple[Text, ...], OneOrMore, AfterValidator(_at_most_two)] = ()
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], AnyCase] | None = None
    nodata: Annotated[tuple[float, ...], OneOrMore] = ()


class Daily(Section):
    noon_hours: Annotated[float, Field(gt=0, le=12)] = 2.0
    snow_above: Share | None = None
    ground_reflectance: Annotated[float, Field(ge=0, lt=1)] = GROUND_REFLECTANCE
    overpass_hour: Annotated[float, Field(ge=4, le=20)] = 10.0


class Site(Section):
    name: Text
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]
    utc_offset: Annotated[float, Field(ge=-12, le=14)]
    logger: Logger | None = None
    channels: Channels = Channels()
    calibration: Calibration | None = None
    exclude: Periods = ()
    daily: Daily = Daily()

    @model_validator(mode="after")
    def _check(self) -> Self:
        calibration, bands = self.calibration, self.channels.bands
        if bands and not calibration:
            raise ValueError(
                "spectral channels need calibration.method; set absolute, relative, panel or sky"
            )
        panel = calibration.panel_reflectance if calibration else {}
        if panel and (lacking := [band for band in bands if band not in panel]):
            raise ValueError(f"calibration.panel_reflectance has no {lacking[0]}; add it")
        has_red = "red" in bands and calibration and calibration.gives_reflectance
        if self.daily.snow_above and not has_red:
            raise ValueError("daily.snow_above needs red reflectance, which this site cannot give")
        return self


def load_site(path: Path) -> Site:
    return load_yaml(path, Site)
