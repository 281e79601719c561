"""A study's climate files together: checked against its years and place before anything runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from greenup.errors import GreenupError
from greenup.inputs.climate.cells import EOBS_LATTICE, Cells
from greenup.inputs.climate.circulation import CIRCULATION, read_index
from greenup.inputs.climate.gridded import GRIDDED, ClimateFile, inspect_record, require_one_lattice
from greenup.inputs.sections import AnyCase, ExistingPath, PathPatterns, Section
from greenup.store.files import Location


class Climate(Section):
    temperature: PathPatterns | None = None
    precipitation: PathPatterns | None = None
    tx: PathPatterns | None = None
    tn: PathPatterns | None = None
    nao: ExistingPath | None = None
    ao: ExistingPath | None = None
    precipitation_per: Annotated[Literal["hour", "day", "step"], AnyCase] | None = None


@dataclass(frozen=True)
class ClimateRecord:
    gridded: Mapping[str, list[ClimateFile]]
    indices: Mapping[str, Mapping[tuple[int, int], float]]
    paths: Mapping[str, Location]  # the first of each predictor's, for messages

    @classmethod
    def open(cls, given: Mapping[str, Location]) -> "ClimateRecord":
        gridded = {
            name: inspect_record(name, given[name], given.get("precipitation_per"))
            for name in GRIDDED
            if given[name]
        }
        firsts = [files[0] for files in gridded.values()]
        for other in firsts[1:]:
            require_one_lattice(firsts[0], other)
        indices = {name: read_index(given[name]) for name in CIRCULATION if given[name]}
        paths = {name: given[name][0] for name in gridded} | {name: given[name] for name in indices}
        return cls(gridded, indices, paths)

    @property
    def predictors(self) -> tuple[str, ...]:
        return (*self.gridded, *self.indices)

    def reading(self, name: str) -> str:
        """How a gridded predictor is read, in words."""
        files = self.gridded[name]
        step = {"D": "daily", "M": "monthly", "Y": "annual"}[files[0].step]
        forms = dict.fromkeys(f"{file.variable} in {file.conversion.words}" for file in files)
        more = f" and {len(files) - 1} more" if len(files) > 1 else ""
        return f"{step} {', or '.join(forms)}, from {files[0].file.name}{more}"

    def months(self, name: str) -> np.ndarray:
        """The months of which a predictor has any data."""
        if name in self.indices:
            return np.array([f"{year}-{month:02}" for year, month in self.indices[name]], "M8[M]")
        files = self.gridded[name]
        starts = np.concatenate([file.periods.astype("M8[M]") for file in files])
        return np.unique(starts[:, None] + np.arange(12 if files[0].step == "Y" else 1))

    def require_cover(self, name: str, first: np.datetime64, last: np.datetime64, key: str) -> None:
        months = self.months(name)
        lacking = np.setdiff1d(np.arange(first.astype("M8[M]"), last.astype("M8[M]") + 1), months)
        if lacking.size:
            span = f"covers {months.min()} to {months.max()}" if months.size else "is empty"
            raise GreenupError(
                f"climate.{name} ({self.paths[name]}) {span} and lacks {lacking.size} month(s) "
                "from "
                f"{lacking[0]} to {lacking[-1]}; add files for them, or narrow {key}"
            )

    def cells_under(self, bounds: tuple[float, float, float, float]) -> tuple[Cells, bool]:
        """The climate's cells within `bounds`, and whether it has any there."""
        files = [file for files in self.gridded.values() for file in files]
        cells = (files[0].lattice if files else EOBS_LATTICE).covering(bounds)
        if not files:
            return cells, True
        latitude = cells.latitude.within(np.concatenate([file.latitude for file in files]))
        longitude = cells.longitude.within(
            cells.unwrapped(np.concatenate([file.longitude for file in files]))
        )
        return (Cells(latitude, longitude), True) if latitude and longitude else (cells, False)
