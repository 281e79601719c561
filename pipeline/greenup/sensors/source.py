"""The `source` section of a study."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from greenup.settings import AnyCase, ExistingPath, OneOrMore, Section


def _first_and_last(value: object) -> object:
    if isinstance(value, str) and value.count("-") == 1:
        return value.split("-")
    return [value, value] if isinstance(value, int) else value


def _in_order(years: tuple[int, int]) -> tuple[int, int]:
    if not 1800 <= years[0] <= years[1] <= 2200:
        raise ValueError("give [first, last], in that order and with four digits")
    return years


Years = Annotated[tuple[int, int], BeforeValidator(_first_and_last), AfterValidator(_in_order)]


class Source(Section):
    product: Annotated[tuple[str, ...], OneOrMore, Field(min_length=1)]
    path: ExistingPath | None = None
    years: Years | None = None
    bbox: tuple[float, float, float, float] | None = None
    step: Annotated[int, Field(ge=1, le=64)] | None = None
    skip_unreadable: bool = False

    # For `stack`.
    red: ExistingPath | None = None
    nir: ExistingPath | None = None
    index: ExistingPath | None = None
    day_of_year: ExistingPath | None = None
    dates: ExistingPath | None = None
    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = None
    scale: Annotated[float, Field(gt=0)] | None = None
    offset: float | None = None
    nodata: float | None = None

    @property
    def decoding(self) -> dict[str, object]:
        """The settings that change what a given file puts into the cube."""
        choosing = {"path", "years", "step", "skip_unreadable", "dates", "date_order"}
        return self.model_dump(
            exclude=choosing | {"red", "nir", "index", "day_of_year"}, exclude_none=True
        )

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        if self.bbox:
            west, south, east, north = self.bbox
            if not (-180 <= west < east <= 180 and -90 <= south < north <= 90):
                raise ValueError("bbox must be [west, south, east, north] in degrees, west < east")
        return self


# Keys that apply to every product. Each product names the others that it takes.
COMMON_KEYS = frozenset({"product", "years", "bbox", "step", "skip_unreadable"})
