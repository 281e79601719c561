"""E-OBS, ERA5-Land and other NetCDF climate on a regular grid: daily, monthly or annual."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from greenup.errors import GreenupError
from greenup.inputs.climate.cells import Axis, Cells
from greenup.inputs.climate.units import Conversion, conversion, statistic_of
from greenup.inputs.plausibility import QUANTITIES, screen
from greenup.inputs.sensors.formats import attributes
from greenup.store.files import HDF_LOCK, InputFile, Location, describe
from greenup.store.remote import kept_copy

_NAMES = {
    "temperature": ("tg", "t2m", "tas", "tmean", "temperature_2m", "temperature"),
    "tx": ("tx", "mx2t", "tasmax", "tmax", "t2m"),
    "tn": ("tn", "mn2t", "tasmin", "tmin", "t2m"),
    "precipitation": ("rr", "tp", "pr", "precip", "total_precipitation_sum", "precipitation"),
}
GRIDDED = ("temperature", "precipitation", "tx", "tn")
_AXES = {
    "time": ("time", "valid_time"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
}
_VALUES_AT_ONCE = 2_000_000
_WETTEST_MEAN = 2.5  # cm a day
_WETTEST_SPELL = 15  # no month or year has more rain than so many of the wettest days


@dataclass(frozen=True)
class ClimateFile:
    file: InputFile
    variable: str
    step: str  # NumPy's "D", "M" or "Y"
    periods: np.ndarray  # of each time step, in that unit
    latitude: np.ndarray
    longitude: np.ndarray  # from -180 to 180, in the file's order
    lattice: Cells
    conversion: Conversion
    fills: tuple[float, ...]  # that xarray does not know, in the file's units
    valid: tuple[float, ...]  # the least and the greatest, likewise

    @property
    def per_day(self) -> bool:
        return self.conversion.per_day

    @property
    def identity(self) -> tuple[object, ...]:
        """What was once read without a look at it counts only where it is there."""
        later = [x for x in (self.conversion.correction, self.fills, self.valid) if x]
        return self.file.identity, self.step, *later


@contextmanager
def _opened(file: InputFile) -> Iterator[xr.Dataset]:
    try:
        with (
            HDF_LOCK,
            warnings.catch_warnings(action="ignore", category=UserWarning),  # on odd attributes
            xr.open_dataset(
                kept_copy(file), engine="netcdf4", decode_timedelta=False, cache=False
            ) as data,
        ):
            renames = {
                n: axis
                for axis, names in _AXES.items()
                for n in names[1:]
                if n in data.dims and axis not in data.variables
            }
            yield data.rename(renames)
    except GreenupError:
        raise
    except (OSError, ValueError, RuntimeError, KeyError) as error:
        packed = file.name.lower().endswith((".gz", ".zip"))
        other = file.name.lower().endswith((".grib", ".grb", ".grib2", ".tif", ".csv", ".txt"))
        raise GreenupError(
            f"{file.path} cannot be read as NetCDF ({' '.join(str(error).split())[:120]}); "
            + (
                "unpack it first"
                if packed
                else "give it as NetCDF"
                if other
                else "download it again"
            )
        ) from None


def inspect_record(
    quantity: str, paths: Sequence[Location], per: str | None = None
) -> list[ClimateFile]:
    """The headers of one quantity's files, which must share a grid and a time step.

    `per` is what an amount of precipitation is for, if the study says.
    """
    files = [_inspect(quantity, describe(path), per) for path in paths]
    if len(files) > 1 and (singles := [file for file in files if len(file.periods) == 1]):
        # One date says nothing about the step, but the files together do.
        step = next((file.step for file in files if len(file.periods) > 1), None)
        step = (
            step or _periods(singles[0].file, np.concatenate([file.periods for file in singles]))[0]
        )
        files = [
            replace(file, step=step, periods=file.periods.astype(f"M8[{step}]"))
            if len(file.periods) == 1
            else file
            for file in files
        ]
    for other in files[1:]:
        require_one_lattice(files[0], other)
        if other.step != files[0].step:
            raise GreenupError(
                f"{other.file.path} and {files[0].file.path} have different time steps; use one "
                "kind"
            )
    return files


def require_one_lattice(first: ClimateFile, other: ClimateFile) -> None:
    a, b = first.lattice, other.lattice
    if not (a.latitude.shares_lattice(b.latitude) and a.longitude.shares_lattice(b.longitude)):
        raise GreenupError(
            f"{other.file.path} and {first.file.path} lie on different grids; take all climate "
            "files from one data set and resolution"
        )


def quantities_in(path: Location) -> list[str]:
    """The predictors that a file holds, going by its header; none if it is no climate file."""
    try:
        with _opened(file := describe(path)) as data:
            names = {str(name).lower(): variable for name, variable in data.data_vars.items()}
            statistic = (
                statistic_of(file.name, data.attrs, names["t2m"].attrs) if "t2m" in names else ""
            )
    except GreenupError:
        return []
    own = {"max": "tx", "min": "tn"}.get(statistic, "temperature")
    found = [q for q in GRIDDED if any(n in names and (n != "t2m" or q == own) for n in _NAMES[q])]
    return [] if "_spread_" in path.name else found


def _inspect(quantity: str, file: InputFile, per: str | None) -> ClimateFile:
    with _opened(file) as data:
        gridded = {
            str(n).lower(): str(n) for n, v in data.data_vars.items() if set(_AXES) <= set(v.dims)
        }
        name = next((gridded[n] for n in _NAMES[quantity] if n in gridded), None)
        if name is None:
            raise GreenupError(
                f"{file.path} has no {quantity} on time, latitude and longitude (it has "
                f"{', '.join(map(str, data.data_vars)) or 'nothing'}); give a file with one of "
                f"{', '.join(_NAMES[quantity])} on a regular grid"
            )
        if "_spread_" in file.name:
            raise GreenupError(f"{file.path} holds the ensemble's spread; use the ens_mean file")
        if any(size > 1 for axis, size in data[name].sizes.items() if axis not in _AXES):
            raise GreenupError(
                f"{file.path}: {name} has the axes {data[name].dims}; select one member or level"
            )
        step, periods = _periods(file, data["time"].values)
        latitude, longitude = (
            data[axis].values.astype(np.float64) for axis in ("latitude", "longitude")
        )
        lattice = _lattice(file, latitude, longitude)
        variable = data[name]
        units = conversion(quantity, file, name, data.attrs, variable.attrs, per)
        scale, offset = attributes.scaling(variable.encoding)
        stored = variable.encoding.get("dtype", variable.dtype)
        declared = attributes.declared(variable.attrs, stored, scale, offset)
        fills, valid = (tuple(x * scale + offset for x in own) for own in declared[:2])
    return ClimateFile(
        file,
        name,
        step,
        periods,
        latitude,
        (longitude + 180) % 360 - 180,
        lattice,
        units,
        fills,
        valid,
    )


def _periods(file: InputFile, time: np.ndarray) -> tuple[str, np.ndarray]:
    if time.dtype.kind != "M" or not len(time) or np.isnat(time).any():
        raise GreenupError(
            f"{file.path} has no dates in the ordinary calendar; convert its time axis"
        )
    days = np.diff(np.sort(time)) / np.timedelta64(1, "D")
    usual = np.median(days) if len(days) else 1
    step = (
        "D" if 0.9 < usual < 1.1 else "M" if 27 < usual < 32 else "Y" if 360 < usual < 370 else ""
    )
    periods = time.astype(f"M8[{step or 'D'}]")
    if not step or len(np.unique(periods)) < len(periods):
        raise GreenupError(
            f"{file.path} has steps of {usual:.3g} days, or repeats some; give daily, monthly or "
            "annual values, each once"
        )
    return step, periods


def _lattice(file: InputFile, latitude: np.ndarray, longitude: np.ndarray) -> Cells:
    unwrapped = [latitude, np.unwrap(longitude, period=360)]
    steps = [np.ptp(axis) / (len(axis) - 1) if len(axis) > 1 else 0 for axis in unwrapped]
    axes = []
    for axis, own in zip(unwrapped, steps, strict=True):
        step = own or max(steps)
        if not step > 0 or np.abs(np.abs(np.diff(axis)) - step).max(initial=0) > 0.02 * step:
            raise GreenupError(f"{file.path} is not on a regular grid of several cells; regrid it")
        # Stored coordinates are rounded, or slightly off; real grids divide the degree evenly.
        step = 1 / round(1 / step) if step < 1 and abs(1 / step - round(1 / step)) < 0.01 else step
        halves = 2 * axis.min() / step
        first = round(halves) * step / 2 if abs(halves - round(halves)) < 0.02 else axis.min()
        axes.append(Axis(float(first), float(step), len(axis)))
    return Cells(*axes)


def read_periods(
    files: Sequence[ClimateFile],
    periods: np.ndarray,
    cells: Cells,
    is_rain: bool,
    set_aside: list[int] | None = None,
) -> np.ndarray:
    """°C or cm for consecutive `periods`, as (period, latitude, longitude), NaN where unknown.

    The counts of impossible values are appended to `set_aside`.
    """
    result = np.full((len(periods), *cells.shape), np.nan)
    for source in files:
        targets = [
            (source.periods - periods[0]).astype(int),
            cells.latitude.position(source.latitude).astype(int),
            cells.longitude.position(cells.unwrapped(source.longitude)).astype(int),
        ]
        chosen = [
            np.flatnonzero((t >= 0) & (t < n)) for t, n in zip(targets, result.shape, strict=True)
        ]
        if not all(map(len, chosen)):
            continue
        with _opened(source.file) as data:
            variable = data[source.variable]
            variable = variable.squeeze([axis for axis in variable.dims if axis not in _AXES])
            span = {axis: slice(c[0], c[-1] + 1) for axis, c in zip(_AXES, chosen, strict=True)}
            values = variable.isel(span).transpose(*_AXES).values
        values = values[np.ix_(*(c - c[0] for c in chosen))].astype(np.float64)
        values, count = _converted(values, source, is_rain)
        if set_aside is not None:
            set_aside.append(count)
        where = np.ix_(*(t[c] for t, c in zip(targets, chosen, strict=True)))
        if source.per_day:
            # Totals that are taken for daily means would be 30 or 365 times too large.
            known = values[np.isfinite(values)]
            is_guess = source.step != "D" and not source.conversion.is_given
            if is_guess and known.size and known.mean() > _WETTEST_MEAN:
                raise GreenupError(
                    f"{source.file.path} is read as a mean per day, which would be "
                    f"{10 * known.mean():.0f} mm; if it holds totals, set "
                    "climate.precipitation_per: step, or its cell_methods to `time: sum`"
                )
            values *= days_in(source.periods[chosen[0]])[:, None, None]
        if (np.abs(result[where] - values) > 1e-3).any():
            raise GreenupError(
                f"{source.file.path} contradicts another file for the same dates; keep one version"
            )
        result[where] = np.where(
            np.isnan(values), result[where], np.maximum(values, 0) if is_rain else values
        )
    return result


def _converted(values: np.ndarray, source: ClimateFile, is_rain: bool) -> tuple[np.ndarray, int]:
    """°C or cm, and the count of the impossible values that were set aside."""
    for fill in source.fills:
        values[np.isclose(values, fill, rtol=1e-6, atol=0)] = np.nan
    if source.valid:
        low, high = sorted(source.valid)
        values[(values < low - 1e-6 * abs(low)) | (values > high + 1e-6 * abs(high))] = np.nan
    values = values * source.conversion.scale + source.conversion.offset
    days = 1 if source.per_day or source.step == "D" else _WETTEST_SPELL
    judged, quantity = (10 * values / days, "rain") if is_rain else (values, "temperature")
    words, low, high = QUANTITIES[quantity]
    if not ((judged < low) | (judged > high)).any():
        return values, 0
    remedy = "correct its `units` or `_FillValue`"
    kept, count, _ = screen(judged.ravel(), quantity, str(source.file.path), remedy)
    if np.isnan(kept).all() and 0 < (usual := np.nanmedian(judged)) < 9000:  # and so no fill
        raise GreenupError(f"{source.file.path} gives {usual:.5g} for {words}; {remedy}")
    return np.where(np.isnan(kept).reshape(values.shape), np.nan, values), count


def days_in(periods: np.ndarray) -> np.ndarray:
    return ((periods + 1).astype("M8[D]") - periods.astype("M8[D]")).astype(int)


def read_months(
    files: Sequence[ClimateFile],
    year: int,
    cells: Cells,
    is_rain: bool,
    set_aside: list[int] | None = None,
) -> np.ndarray:
    """A year's 12 monthly means or totals. A month that lacks a day is missing.

    An annual value is spread over the months, so that only the whole year gives it back.
    """
    months = np.arange(f"{year}-01", f"{year + 1}-01", dtype="M8[M]")
    if files[0].step == "M":
        return read_periods(files, months, cells, is_rain, set_aside)
    if files[0].step == "Y":
        annual = read_periods(files, months[:1].astype("M8[Y]"), cells, is_rain, set_aside)
        return np.repeat(annual / (12 if is_rain else 1), 12, axis=0)
    combine = np.sum if is_rain else np.mean
    monthly = []
    # Opening a file costs more than reading a small area's whole year.
    together = max(_VALUES_AT_ONCE // (31 * math.prod(cells.shape)), 1)
    for group in np.split(months, range(together, 12, together)):
        days = np.arange(group[0], group[-1] + 1, dtype="M8[D]")
        daily = read_periods(files, days, cells, is_rain, set_aside)
        monthly += [combine(part, axis=0) for part in np.split(daily, days_in(group).cumsum()[:-1])]
    return np.stack(monthly)
