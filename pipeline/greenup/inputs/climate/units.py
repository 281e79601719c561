"""What a climate variable's numbers are: their unit, their statistic and their span."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from greenup.errors import GreenupError
from greenup.store.files import InputFile

_CELSIUS = re.compile(r"(deg(rees?)?|°)?(c|celsius|centigrade)")
_KELVIN = re.compile(r"(deg(rees?)?)?(k|kelvin)")
_DEPTH = re.compile(
    r"(mm|cm|m|kgm-2|kg/m2)(/d|/day|d-1|day-1|/s|s-1|/h|/hr|/hour|h-1|hr-1|/month)?"
)
_CENTIMETRES = {"mm": 0.1, "cm": 1.0, "m": 100.0, "kgm-2": 0.1, "kg/m2": 0.1}
_STATISTICS = {"mean": "means", "sum": "sums", "max": "maxima", "min": "minima"}
_WANTED = {"temperature": "mean", "tx": "max", "tn": "min"}


class Conversion(NamedTuple):
    scale: float  # to °C or cm
    offset: float
    per_day: bool  # monthly or annual precipitation is a daily mean, not a total
    words: str
    correction: str = ""  # what was applied beyond the units, for the tasks' keys
    is_given: bool = False  # by the study, so it is not doubted
    doubt: str = ""  # for the user, if the file is daily


def statistic_of(name: str, dataset: Mapping[Any, Any], variable: Mapping[Any, Any]) -> str:
    """What was made of each day's hours: mean, sum, max or min. Empty if nothing says.

    ERA5's daily statistics all have the same names and units, and tell only in `history`.
    """
    in_history = re.findall(
        r"daily_reduce\([^\n]*?how=\W?(mean|sum|max|min)", str(dataset.get("history", ""))
    )
    in_methods = re.findall(r"time: *(mean|sum|max|min)", str(variable.get("cell_methods", "")))
    in_name = re.findall(r"daily[-_](mean|sum|max|min)", name.lower())
    return next(iter(in_history or in_methods or in_name), "")


def conversion(
    quantity: str,
    file: InputFile,
    name: str,
    dataset: Mapping[Any, Any],
    variable: Mapping[Any, Any],
    per: str | None,
) -> Conversion:
    given, statistic = str(variable.get("units", "")), statistic_of(file.name, dataset, variable)
    units, is_rain = re.sub(r"[\s_*^]", "", given.lower()), quantity == "precipitation"
    # Other data sets name the statistic in the variable, and use cell_methods for later means.
    is_era5 = name.lower() in ("t2m", "tp") or "daily_reduce" in str(dataset.get("history"))
    fitting = ("mean", "sum") if is_rain else (_WANTED[quantity],)
    if statistic and statistic not in fitting and (is_era5 or statistic in ("max", "min")):
        key = next((key for key, own in _WANTED.items() if own == statistic and not is_rain), "")
        raise GreenupError(
            f"{file.path} holds daily {_STATISTICS[statistic]} of {name}, but climate.{quantity} "
            f"needs {_STATISTICS[fitting[-1]]}; get those"
            + (f", or give it as climate.{key}" if key else "")
        )
    if is_rain and (depth := _DEPTH.fullmatch(units)):
        return _rain(depth[1], depth[2] or "", file, name, statistic, dataset, variable, per)
    if not is_rain and (_CELSIUS.fullmatch(units) or _KELVIN.fullmatch(units)):
        return (
            Conversion(1.0, -273.15, False, "K")
            if _KELVIN.fullmatch(units)
            else Conversion(1.0, 0.0, False, "°C")
        )
    wanted = "mm or m" if is_rain else "Celsius or K"
    raise GreenupError(f"{file.path}: {name} has the units {given!r}; {quantity} needs {wanted}")


def _rain(
    depth: str,
    rate: str,
    file: InputFile,
    name: str,
    statistic: str,
    dataset: Mapping[Any, Any],
    variable: Mapping[Any, Any],
    per: str | None,
) -> Conversion:
    scale, history = _CENTIMETRES[depth], str(dataset.get("history", ""))
    if per:
        words = f"{depth} per {per}, as the study says"
        return Conversion(
            scale * (24 if per == "hour" else 1), 0.0, per != "step", words, per, True
        )
    if rate:
        in_a_day = 86400 if "s" in rate else 24 if "h" in rate and rate != "/month" else 1
        return Conversion(scale * in_a_day, 0.0, rate != "/month", variable["units"])
    # ERA5's monthly `tp` is the mean daily amount, although its unit does not say so.
    methods = str(variable.get("cell_methods", ""))
    per_day = "time: mean" in methods or (name == "tp" and "time: sum" not in methods)
    if statistic == "mean" and ("daily_reduce" in history or (name == "tp" and not methods)):
        if depth != "m":  # whoever changed the unit may have made totals too
            raise GreenupError(
                f"{file.path} was a daily mean of hourly amounts, but has been converted since; "
                "set climate.precipitation_per: hour if it still is, or day if it holds totals"
            )
        hours = 3 if '"enda"' in history else 1  # the ensemble's steps are longer
        words = f"{depth}, the mean of amounts in {hours} h, so × {24 // hours}"
        return Conversion(scale * 24 / hours, 0.0, per_day, words, f"{hours} h")
    doubt = ""
    if name == "tp" and statistic != "sum":
        doubt = (
            "climate.precipitation does not say what its daily tp is for, and is read as a "
            "total; if it is one hour's, or a mean of hours, set climate.precipitation_per: hour"
        )
    return Conversion(scale, 0.0, per_day, depth, doubt=doubt)
