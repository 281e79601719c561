"""A site's channels, record by record: scaled, less their dark signal, and with arrays averaged."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.science.indices.sun import solar_time, solar_zenith
from greenup.tower.physics.clock import daylight_delay, is_around
from greenup.tower.physics.dark import NIGHT_ZENITH, Dark, fit_dark
from greenup.tower.site import Period, Site
from greenup.tower.tables.loggers import LoggerOptions, Records, read_logger

HOUR = pd.Timedelta(hours=1)
_NOT_LIGHT = ("temperature", "rain")
_CLOCK_DOUBTFUL, _CLOCK_WRONG = 0.67, 1.5  # hours; summer time lies between the two
_TEMPERATURES = (-80.0, 90.0)


@dataclass
class Signals:
    """Every table and series has the same index: the middle of each record's interval, in UTC."""

    site: Site
    step: pd.Series
    counts: Counter[str]
    values: dict[str, pd.Series] = field(default_factory=dict)
    flags: dict[tuple[str, str], pd.Series] = field(default_factory=dict)  # by subject and reason
    darks: dict[tuple[str, str], Dark] = field(default_factory=dict)  # by channel and column
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        index, site = self.step.index, self.site
        solar = pd.Series(solar_time(index.to_numpy(), site.lon), index)
        self.day = solar.dt.floor("D").rename("date")
        self.hour = (solar - self.day) / HOUR
        self.zenith = pd.Series(solar_zenith(index.to_numpy(), site.lon, site.lat), index)
        self.at_noon = self.around(12, site.daily.noon_hours)
        logged = self.day[self.at_noon] if self.at_noon.any() else self.day
        self.days = pd.date_range(logged.min(), logged.max(), name="date", unit="s")
        ends = ((index + side * self.step).to_numpy() for side in (-0.5, 0.5))
        highest = np.min([self.zenith, *(solar_zenith(t, site.lon, site.lat) for t in ends)], 0)
        self.at_night = pd.Series(highest > NIGHT_ZENITH, index)

    def around(self, hour: float, width: float) -> pd.Series:
        return is_around(self.hour, hour, width)

    def during(self, *periods: Period, wholly: bool = False) -> pd.Series:
        """The records whose intervals touch the periods, or lie wholly within one."""
        clock, half = self.step.index + self.site.utc_offset * HOUR, self.step / 2
        found = pd.Series(False, self.step.index)
        for period in periods:
            if wholly:
                found |= (clock - half >= period.start) & (clock + half <= period.end)
            else:
                found |= (clock + half > period.start) & (clock - half < period.end)
        return found

    def without(self, values: pd.Series, subject: str, **reasons: pd.Series) -> pd.Series:
        """Drop values, and flag each with the first of the reasons that holds."""
        for reason, where in reasons.items():
            self.flags[subject, reason] = where & values.notna()
            values = values.mask(where)
        return values

    def noise(self, channel: str) -> float:
        return max(dark.noise for (name, _), dark in self.darks.items() if name == channel)


def read_signals(site: Site) -> Signals:
    channels = site.channels.given
    if not site.logger or not channels.keys() - _NOT_LIGHT:
        raise GreenupError(
            f"the site file of {site.name} needs logger.files and some channels of light; add them"
        )
    options = LoggerOptions(site.utc_offset, **site.logger.model_dump(exclude={"files"}))
    columns = [sensor.column for sensors in channels.values() for sensor in sensors]
    records = read_logger(site.logger.files, columns, options)
    if (hours := records.step.median() / HOUR) > site.daily.noon_hours:
        raise GreenupError(
            f"the records are {hours:g} hours apart, too far for a noon of "
            f"{site.daily.noon_hours:g} hours; give the logger's finer table"
        )
    signals = Signals(site, records.step, records.counts)
    for channel in channels:  # temperature comes first
        signals.values[channel] = _channel(signals, records, channel)
    _check_clock(signals, next(name for name in channels if name.endswith("_in")))
    _note_darkness(signals)
    return signals


def _channel(signals: Signals, records: Records, channel: str) -> pd.Series:
    excluded, sensors = signals.during(*signals.site.exclude), {}
    for sensor in signals.site.channels.given[channel]:
        column = sensor.column
        if records.values[column].isna().all():
            signals.notes.append(f"The column {column} has no values.")
        signals.flags |= {(column, why): where[column] for why, where in records.faults.items()}
        values = records.values[column] * sensor.scale + sensor.offset
        values = signals.without(values, column, excluded=excluded)
        if channel == "temperature":
            if values.median() > _TEMPERATURES[1]:
                raise GreenupError(f"{column} is around {values.median():.0f}; scale it to °C")
            values = signals.without(values, column, implausible=~values.between(*_TEMPERATURES))
        elif channel != "rain":
            warmth = signals.values.get("temperature", values * np.nan)
            dark = fit_dark(
                values[signals.at_night].to_numpy(), warmth[signals.at_night].to_numpy()
            )
            signals.darks[channel, column] = dark
            offset = pd.Series(dark.at(warmth.to_numpy()), values.index)
            values = signals.without(values, column, no_temperature=offset.isna()) - offset
        sensors[column] = values
    array = pd.DataFrame(sensors)
    working = array.count(axis=1) / len(sensors)
    mean = signals.without(array.mean(axis=1), channel, too_few_sensors=working < 0.5)
    signals.flags[channel, "part_of_array"] = mean.notna() & (working < 1)
    return mean


def _check_clock(signals: Signals, channel: str) -> None:
    """A wrong offset would take another hour for noon, and daylight for night."""
    hour, light, day = (s.to_numpy() for s in (signals.hour, signals.values[channel], signals.day))
    sunlit = (signals.zenith < 85).groupby(signals.day).any()
    starts = np.flatnonzero(day[1:] != day[:-1]) + 1
    each = map(daylight_delay, np.split(hour, starts), np.split(light, starts))
    delays = pd.Series(list(each), sunlit.index)[sunlit].dropna()
    if delays.empty:
        signals.notes.append("No whole day has both light and dark, so the clock is unchecked.")
        return

    def finding(delay: float) -> str:
        side = "after" if delay > 0 else "before"
        return f"daylight in {channel} is centred {abs(delay):.1f} hours {side} solar noon"

    if delays.abs().median() > _CLOCK_WRONG:
        raise GreenupError(
            f"{finding(delays.quantile(0.5, 'nearest'))}; check utc_offset and lon, which are "
            "both positive to the east, and the sign of the channel's scale"
        )
    monthly = delays.groupby(delays.index.strftime("%Y-%m")).median()
    if len(off := monthly[monthly.abs() > _CLOCK_DOUBTFUL]):
        signals.notes.append(
            f"In {len(off)} month(s) from {off.index[0]}, {finding(off.median())}. Check "
            "utc_offset and logger.stamp, and that the clock does not follow summer time."
        )


def _note_darkness(signals: Signals) -> None:
    darks = {column: dark for (_, column), dark in signals.darks.items()}
    if none := [column for column, dark in darks.items() if not dark.readings]:
        signals.notes.append(
            f"No dark correction for {', '.join(none)}: there are too few night readings, as under "
            "the midnight sun. Add records from darker months, or give each sensor's offset."
        )
    if flat := [c for c, dark in darks.items() if dark.readings and np.isnan(dark.coldest)]:
        signals.notes.append(
            f"The dark signal of {', '.join(flat)} is taken as constant: a drift needs "
            "channels.temperature, and nights that differ by 5 °C."
        )
    if odd := [column for column, dark in darks.items() if dark.outliers > dark.readings / 10]:
        signals.notes.append(
            f"Many night readings of {', '.join(odd)} lie off its dark line. If a sensor was "
            "changed, give each set-up its own site file."
        )
    midnight = signals.days.to_numpy() - np.timedelta64(round(signals.site.lon * 240), "s")
    light = signals.days[solar_zenith(midnight, signals.site.lon, signals.site.lat) < NIGHT_ZENITH]
    if len(light) and len(none) < len(darks):
        signals.notes.append(
            f"The midnight sun or twilight leaves no night on {len(light)} day(s) between "
            f"{light[0]:%Y-%m-%d} and {light[-1]:%Y-%m-%d}. Their dark signal comes from the "
            "other nights."
        )
