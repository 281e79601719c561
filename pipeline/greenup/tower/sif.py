"""`greenup tower sif`: fluorescence from a spectrometer's files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.science.indices.sun import solar_time, solar_zenith
from greenup.tower.output import write_folder
from greenup.tower.physics import oxygen
from greenup.tower.physics.clock import is_around
from greenup.tower.physics.fluorescence import BOTTOM, LEFT, RIGHT, SPAN, retrieve, screen, within
from greenup.tower.physics.view import View
from greenup.tower.site import Site, load_site
from greenup.tower.tables.spectra import Spectra, read_spectra, read_transmittance
from greenup.version import __version__

METHODS = ["sif_fld", "sif_3fld", "sif_ifld"]
_VALUES = [*METHODS, "wavelength", "radiance"]
_BRIGHTNESS = (1.0, 600.0)  # mW m⁻² sr⁻¹ nm⁻¹ beside the band; sunlit snow gives about 400
_DOUBTFUL = 3.0  # times the estimated optical depth
_HOUR = pd.Timedelta(hours=1)


class Correction(NamedTuple):
    view: View
    table: Path | None  # of transmittance; without one it is estimated


def process_spectra(
    files: Sequence[Path],
    out: Path,
    unit: str,
    site_file: Path | None,
    sun_zenith: float | None,
    correction: Correction | None,
) -> str:
    """Write each cycle's fluorescence, and with a site each day's; return a summary."""
    factor, site = _to_milliwatts(unit), load_site(site_file) if site_file else None
    if site and sun_zenith is not None:
        raise GreenupError("--site and --sun-zenith each give the sun's height; use one")
    if correction and not site and sun_zenith is None:
        raise GreenupError("the correction needs the sun's path; give --site or --sun-zenith")
    notes = [] if correction else ["Not corrected for the air; give --height and --fov for that."]
    tables = []
    for path in dict.fromkeys(files):
        spectra = read_spectra(path)
        cycles = _cycles(spectra, path, site, sun_zenith)
        try:
            tables.append(
                _retrieve(spectra._replace(up=spectra.up * factor), cycles, correction, notes)
            )
        except GreenupError as error:
            raise GreenupError(f"{path}: {error}") from None
    table = pd.concat(tables, ignore_index=True)
    bright = table["radiance"].quantile(0.9)
    if bright < _BRIGHTNESS[0] or bright > _BRIGHTNESS[1]:
        raise GreenupError(
            f"the upwelling light comes to {bright:.3g} mW m⁻² sr⁻¹ nm⁻¹, which no canopy gives by "
            "day; check --unit"
        )
    daily = _daily(table, site) if site else None
    if daily is not None and not daily["sif_records"].any():
        notes.append("No good cycle lies around solar noon, so sif_daily.csv has no values.")

    counts = ", ".join(f"{n} {status}" for status, n in table["status"].value_counts().items())
    lines = [f"{len(table)} cycle(s): {counts}"]
    if correction:
        source = correction.table or "the depth of the band"
        lines.append(f"Corrected over a path of {correction.view.path_length:.1f} m, from {source}")
    lines += [
        f"{name:<9} median {table[name].median():.3f}, from {table[name].min():.3f} to "
        f"{table[name].max():.3f} mW m⁻² sr⁻¹ nm⁻¹"
        for name in METHODS
        if table[name].count()
    ]
    summary = "\n".join(lines + [f"Note: {note}" for note in dict.fromkeys(notes)])
    if site:
        table["time"] = np.datetime_as_string(table["time"].to_numpy(), "s", "UTC")
    write_folder(
        out,
        {
            "sif.csv": table,
            "sif_daily.csv": daily,
            "sif_summary.txt": f"{summary}\nMade by greenup {__version__}\n".encode(),
        },
        [*files, site_file, correction.table if correction else None],
    )
    return f"{summary}\nWrote {out / 'sif.csv'}"


def _to_milliwatts(unit: str) -> float:
    """The factor to mW m⁻² sr⁻¹ nm⁻¹. An irradiance is π times its mean radiance."""
    power, *per = unit.replace("µ", "u").replace("μ", "u").replace(" ", "").split("/")
    if power not in ("W", "mW") or not re.fullmatch(
        "m2 (nm( sr)?|(sr )?um)", " ".join(sorted(per))
    ):
        raise GreenupError(
            f"--unit is {unit!r}; give W or mW, then /m2, /sr for a radiance, and /nm or /um, as "
            "in W/m2/sr/nm"
        )
    return (
        (1000 if power == "W" else 1) / (1000 if "um" in per else 1) / (1 if "sr" in per else np.pi)
    )


def _cycles(spectra: Spectra, path: Path, site: Site | None, zenith: float | None) -> pd.DataFrame:
    """Each cycle's name, its time in UTC if the site is known, and the sun's zenith."""
    cycles = pd.DataFrame({"file": path.name, "cycle": spectra.labels})
    if not site:
        return cycles.assign(zenith=np.nan if zenith is None else zenith, status="ok")
    if (unknown := np.isnat(spectra.time)).any():
        raise GreenupError(
            f"{path} gives the cycle {spectra.labels[unknown.argmax()]!r} no date and time; name "
            "it as in E_20160729_091359, or E_091359 with the date in the file's name"
        )
    time = spectra.time - np.timedelta64(round(site.utc_offset * 3600), "s")
    cycles = cycles.assign(time=time, zenith=solar_zenith(time, site.lon, site.lat), status="ok")
    for period in site.exclude:
        clock = pd.Series(spectra.time)
        cycles.loc[clock.between(period.start, period.end, "left"), "status"] = "excluded"
    return cycles


def _retrieve(
    spectra: Spectra, cycles: pd.DataFrame, correction: Correction | None, notes: list[str]
) -> pd.DataFrame:
    status = cycles.pop("status").to_numpy(object)
    status = np.where(status == "ok", screen(spectra.wavelength, spectra.down, spectra.up), status)
    status[(status == "ok") & (cycles["zenith"] > oxygen.LOWEST_SUN)] = "low_sun"
    good, used = status == "ok", within(spectra.wavelength, SPAN)
    values = np.full((len(cycles), len(_VALUES)), np.nan)
    if good.any():
        wavelength = spectra.wavelength[used]
        down, up = (each[good][:, used] for each in (spectra.down, spectra.up))
        radiance = up[:, within(wavelength, LEFT)].mean(axis=1)
        if correction:
            zenith, view = cycles["zenith"].to_numpy()[good], correction.view
            air = _air(wavelength, down, zenith, correction, notes)
            down, up = oxygen.at_canopy(down, up, air, view.height, view.path_length, zenith)
        values[good] = np.column_stack([*retrieve(wavelength, down, up), radiance])
    return cycles.join(pd.DataFrame(values, columns=_VALUES)).assign(status=status)


def _air(
    wavelength: np.ndarray,
    down: np.ndarray,
    zenith: np.ndarray,
    correction: Correction,
    notes: list[str],
) -> oxygen.Air:
    estimate = oxygen.estimated_air(wavelength, down, zenith)
    if not correction.table:
        return estimate
    # Beyond the shoulders the air is all but clear, so a table may stop there.
    table = read_transmittance(correction.table, wavelength.clip(LEFT[0], RIGHT[1]))
    air = oxygen.tabulated_air(*table)
    paths, bottom = np.full(len(down), correction.view.path_length), within(wavelength, BOTTOM)
    ratio = np.median(air(paths)[:, bottom].max(axis=1) / estimate(paths)[:, bottom].max(axis=1))
    if not 1 / _DOUBTFUL < ratio < _DOUBTFUL:
        notes.append(
            f"{correction.table.name} absorbs {ratio:.2g} times as much as the depth of the band "
            "suggests. It must hold for sunlight at the ground, at the instrument's resolution: a "
            "plain mean over the lines corrects far too much."
        )
    return air


def _daily(cycles: pd.DataFrame, site: Site) -> pd.DataFrame:
    """Medians around solar noon."""
    cycles = cycles.drop_duplicates(["time", *METHODS])
    solar = pd.Series(solar_time(cycles["time"].to_numpy(), site.lon), cycles.index)
    day = solar.dt.floor("D").rename("date")
    at_noon = is_around((solar - day) / _HOUR, 12, site.daily.noon_hours)
    days = cycles[METHODS].where(at_noon, axis=0).groupby(day)
    daily = days.median().assign(sif_records=days[METHODS[0]].count()).reset_index()
    return pd.DataFrame({"site": site.name, "lat": site.lat, "lon": site.lon}, daily.index).join(
        daily
    )
