"""The study file: its keys, and one-line errors for what can be wrong with it."""

import dataclasses
import difflib
import os
import typing
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BaseModel, Field, ValidationError, model_validator

from greenup.canopy.physics.fpar import MOST_PAR
from greenup.canopy.physics.lookup import CASES, FEWEST_CASES, MOST_CASES
from greenup.errors import GreenupError
from greenup.execution.cluster import Cluster
from greenup.inputs.climate.windows import Window
from greenup.inputs.sections import AnyCase, AnyPath, ExistingPath, OneOrMore, PathPatterns, Section
from greenup.inputs.sensors.registry import product_of
from greenup.inputs.sensors.source import Source, Years
from greenup.inputs.text.decoding import read_text
from greenup.science.seasons.options import PRESETS, SeasonOptions
from greenup.science.seasons.variables import CURVE, ESSENTIAL, available

Metric = Literal["sos", "eos", "los", "integral"]
METRICS: tuple[str, ...] = typing.get_args(Metric)
Index = Annotated[Literal["ppi", "ndvi", "evi2", "nirv"], AnyCase]
Fraction = Annotated[float, Field(ge=0, le=1)]
Hour = Annotated[float, Field(ge=0, le=24)]
CANOPY_PRODUCTS = ("fpar", "pigments")


class Climate(Section):
    temperature: PathPatterns | None = None
    precipitation: PathPatterns | None = None
    tx: PathPatterns | None = None
    tn: PathPatterns | None = None
    nao: ExistingPath | None = None
    ao: ExistingPath | None = None


class Phenology(Section):
    preset: Annotated[Literal["thesis", "copernicus", "mcd12q2"], AnyCase] | None = None
    index: Index = "ppi"
    threshold: Annotated[str, AnyCase] = "mean_amplitude"
    start: float = 0.2
    end: float = 0.2
    method: Annotated[str, AnyCase] = "logistic"
    max_seasons: int = 2
    min_amplitude: float = 0.0
    dvi_max: Annotated[float, Field(gt=0.09, lt=1)] | ExistingPath | None = None
    store: Annotated[tuple[str, ...], OneOrMore] = ()

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        preset = PRESETS.get(str(given.get("preset")).strip().lower(), {})
        return preset | {key: value for key, value in given.items() if value is not None}

    @model_validator(mode="after")
    def _check(self) -> Self:
        known = [*available(self.options.method), "all", *["curve"] * (self.method == "logistic")]
        if unknown := [name for name in self.store if name not in known]:
            choices = ", ".join(name for name in known if not name.startswith("curve_"))
            raise ValueError(f"store has {unknown[0]!r}; with this method, use any of {choices}")
        if self.threshold == "absolute" and not {"start", "end"} <= self.model_fields_set:
            raise ValueError("the absolute threshold needs start and end, as values of the index")
        return self

    @property
    def options(self) -> SeasonOptions:
        keys = "threshold", "start", "end", "method", "max_seasons", "min_amplitude"
        return SeasonOptions(**{key: getattr(self, key) for key in keys})

    @property
    def variables(self) -> list[str]:
        wanted = {*ESSENTIAL, *self.store, *(v.name for v in CURVE if "curve" in self.store)}
        return [name for name in available(self.method) if name in wanted or "all" in wanted]


class Trends(Section):
    min_years: Annotated[int, Field(ge=3)] = 3
    min_pixels: Annotated[int, Field(ge=1)] = 20
    detrend: bool = False
    false_discovery_rate: Annotated[float, Field(gt=0, lt=1)] = 0.05
    windows: dict[Metric, Window] = Field(default_factory=dict)


class Zones(Section):
    path: ExistingPath
    field: str | None = None
    layer: str | None = None


class ClassSeasons(Section):
    threshold: Annotated[str, AnyCase] | None = None
    start: float | None = None
    end: float | None = None
    max_seasons: int | None = None
    min_amplitude: float | None = None

    def over(self, options: SeasonOptions) -> SeasonOptions:
        return dataclasses.replace(options, **self.model_dump(exclude_none=True))


class LandCover(Section):
    path: PathPatterns
    keep: Annotated[tuple[int, ...], OneOrMore] | None = None
    names: dict[int, str] = Field(default_factory=dict)
    seasons: dict[int, ClassSeasons] = Field(default_factory=dict)


class Forcing(Section):
    base_temperature: float = 1.5
    exponent: Annotated[float, Field(ge=0, le=5)] = 1.5
    start_day: Annotated[int, Field(ge=1, le=300)] = 1
    years: Years | None = None


class Fpar(Section):
    cover: Annotated[Literal["crop", "forest"], AnyCase] | None = None
    forest: Annotated[tuple[int, ...], OneOrMore] | None = None
    par: Annotated[float, Field(gt=0, le=MOST_PAR)] | ExistingPath | None = None
    diffuse_fraction: Fraction | None = None
    cases: Annotated[int, Field(ge=FEWEST_CASES, le=MOST_CASES)] = CASES

    def check_against(self, study: "Study") -> None:
        if study.source.product[0].lower() != "landsat":
            raise ValueError(
                f"fpar needs Landsat's green band, which a cube of {study.source.product[0]} does "
                "not have; give Landsat scenes with source.product: landsat, or remove fpar"
            )
        if self.forest is not None and self.cover:
            raise ValueError("fpar.cover and fpar.forest both choose the table; use one")
        if self.forest is not None and not study.land_cover:
            raise ValueError("fpar.forest lists classes of a raster; add it as land_cover.path")


class Pigments(Section):
    irradiance: ExistingPath | None = None
    diffuse_fraction: tuple[Fraction, Fraction] | None = None
    leaf_albedo: ExistingPath | None = None
    plots: Zones | None = None
    temperature: ExistingPath | None = None
    chambers: ExistingPath | None = None
    overpass: tuple[Hour, Hour] = (11.0, 12.75)
    xanthophylls: ExistingPath | None = None

    def check_against(self, study: "Study") -> None:
        source, given = study.source, self.model_fields_set
        if source.product[0].lower() != "hyperion":
            raise ValueError(
                f"pigments needs narrow bands from 515 to 800 nm, which a cube of "
                f"{source.product[0]} does not have; give Hyperion scenes with source.product: "
                "hyperion, or remove pigments"
            )
        if source.composite:
            raise ValueError("pigments needs each scene's own date; remove source.composite")
        for_leaves = sorted(given & {"irradiance", "diffuse_fraction", "leaf_albedo"})
        if for_leaves and source.top_of_atmosphere:
            raise ValueError(
                f"pigments.{for_leaves[0]} needs surface reflectance; remove it, or give scenes "
                "that are corrected for the atmosphere"
            )
        if (
            for_plots := sorted(given & {"temperature", "chambers", "xanthophylls"})
        ) and not self.plots:
            raise ValueError(f"pigments.{for_plots[0]} is for plots; add pigments.plots")
        if self.overpass[0] >= self.overpass[1]:
            raise ValueError("pigments.overpass must be [first, last] hours, such as [11, 12.75]")


class Study(Section):
    title: str | None = None
    output: AnyPath
    source: Source
    climate: Climate = Climate()
    phenology: Phenology = Phenology()
    trends: Trends = Trends()
    zones: Zones | None = None
    land_cover: LandCover | None = None
    forcing: Forcing | None = None
    fpar: Fpar | None = None
    pigments: Pigments | None = None
    cluster: Cluster = Cluster()

    @property
    def canopy_products(self) -> list[str]:
        return [name for name in CANOPY_PRODUCTS if getattr(self, name)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for code, own in self.land_cover.seasons.items() if self.land_cover else ():
            if own.over(self.phenology.options).max_seasons > self.phenology.max_seasons:
                raise ValueError(
                    f"land_cover.seasons.{code} allows two seasons; so must phenology.max_seasons"
                )
        if self.forcing and not self.climate.temperature:
            raise ValueError("forcing needs daily temperatures; set climate.temperature")
        for name in self.canopy_products:
            getattr(self, name).check_against(self)
        return self


class StrictLoader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:  # YAML's own rule is that the last one silently wins
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value} appears twice", key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def load_study(path: str | os.PathLike[str]) -> Study:
    file = Path(path).absolute()
    try:
        given = yaml.load(read_text(file).expandtabs(4), StrictLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).split("\n")[0]
        line = f", line {mark.line + 1}" if mark else ""
        raise GreenupError(f"{path}{line}: {problem}; correct the YAML there") from None
    if not isinstance(given, dict):
        raise GreenupError(f"{path} has no keys; a study needs at least `output:` and `source:`")
    for stage in given.keys() & {"forcing", *CANOPY_PRODUCTS}:
        if given[stage] in (None, True):
            given[stage] = {}  # the key alone switches the stage on
        elif given[stage] is False:
            del given[stage]
    try:
        study = Study.model_validate(given, context={"folder": file.parent})
        product_of(study.source)
    except ValidationError as error:
        raise GreenupError(f"{path}: {explain(error, Study)}") from None
    except GreenupError as error:
        raise GreenupError(f"{path}: {error}") from None
    return study


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """The first problem, in the study's terms. A misspelt key goes before a missing one."""
    problems = error.errors()
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    steps = list(map(str, problem["loc"]))
    if problem["type"] != "extra_forbidden":  # pydantic adds the names of a union's members
        steps = [step for step in steps if "[" not in step and "-" not in step]
    key = ".".join(step for step in steps if not step.isdigit())
    if problem["type"] == "extra_forbidden":
        known = _keys_at(model, steps[:-1])
        close = difflib.get_close_matches(steps[-1].lower(), known, 1)
        return f"unknown key {key}; " + (
            f"did you mean {close[0]}?" if close else f"use {', '.join(known)}"
        )
    if problem["type"] == "missing":
        return f"{key} is missing or incomplete; add it"
    if problem["type"] == "model_type":
        return f"{key} needs keys under it, from: {', '.join(_keys_at(model, steps))}"
    causes = [
        p for p in problems if p["loc"][:2] == problem["loc"][:2] and p["type"] == "value_error"
    ]
    if causes and isinstance(problem["input"], str | dict | list):
        return f"{key}: {causes[0]['msg'].removeprefix('Value error, ')}".removeprefix(": ")
    return f"{key} is {problem['input']!r}; {problem['msg'].replace('Input should', 'it should')}"


def _keys_at(model: Any, steps: list[str]) -> list[str]:
    for step in steps:
        if step in model.model_fields:
            annotation = model.model_fields[step].annotation
            options = (annotation, *typing.get_args(annotation))
            model = next((o for o in options if hasattr(o, "model_fields")), model)
    return list(model.model_fields)
