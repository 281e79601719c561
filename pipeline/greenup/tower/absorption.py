"""The fractions of PAR, for each record, at solar noon and at a satellite's overpass."""

from itertools import combinations

import numpy as np
import pandas as pd

from greenup.errors import GreenupError
from greenup.tower.physics import par
from greenup.tower.signals import Signals
from greenup.tower.site import PAR

_ARGUMENTS = {
    "par_in": "incoming",
    "par_out": "reflected",
    "par_below": "below",
    "par_ground": "ground",
}
_SHARES = (-0.02, 1.2)  # of the incoming PAR; noise and sunflecks take a sound sensor past 0 and 1
_BRIGHTEST = 4000.0  # µmol m⁻² s⁻¹; the edges of clouds give up to about 3,500
_OVERPASS_HOURS = 1.0


def absorption(signals: Signals) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of records and of days."""
    fluxes = _screened(signals)
    records, daily = _fractions(signals, fluxes), _at_noon(signals, fluxes[signals.at_noon])
    if "par_below" in fluxes and "par_ground" not in fluxes:
        signals.notes.append(
            f"With no par_ground, the ground's reflectance is taken as "
            f"{signals.site.daily.ground_reflectance:g}, which does not hold under snow."
        )
    if "par_diffuse" in fluxes:
        # Twilight is too dim to give an FPAR, but it can show that the sky stayed diffuse.
        share = signals.values["par_diffuse"] / signals.values["par_in"].where(lambda v: v > 0)
        records["diffuse_share"] = share.where(share.between(*_SHARES)).clip(0, 1)
        if "fapar_canopy" in records:
            daily = daily.join(_at_overpass(signals, fluxes, records))
        else:
            signals.notes.append("Direct and diffuse FPAR need par_out and par_below as well.")
    return records, daily


def _screened(signals: Signals) -> pd.DataFrame:
    incoming = signals.values["par_in"]
    high_sun = incoming[signals.zenith < 60]
    if high_sun.median() > _BRIGHTEST or high_sun.max() < 5 * par.LEAST_PAR:
        raise GreenupError(
            f"par_in is around {high_sun.median():.3g} under a high sun; set its scale to give "
            "µmol m⁻² s⁻¹, and check that it is not swapped with another channel"
        )
    incoming = signals.without(
        incoming, "par_in", weak_light=incoming <= par.LEAST_PAR, implausible=incoming > _BRIGHTEST
    )
    fluxes = {"par_in": incoming}
    for name in PAR[1:]:
        if name in signals.values:
            values = signals.values[name].where(incoming.notna())
            fluxes[name] = signals.without(
                values, name, implausible=~(values / incoming).between(*_SHARES)
            )
            if fluxes[name].count() < values.count() / 2:
                raise GreenupError(
                    f"{name} is mostly negative or above par_in; check the scales of both, and "
                    "that they are not swapped"
                )
    return pd.DataFrame(fluxes)


def _fractions(signals: Signals, fluxes: pd.DataFrame) -> pd.DataFrame:
    given = {ours: fluxes[name].to_numpy() for name, ours in _ARGUMENTS.items() if name in fluxes}
    found = par.fractions(**given, ground_reflectance=signals.site.daily.ground_reflectance)
    return pd.DataFrame(found, fluxes.index)


def _at_noon(signals: Signals, fluxes: pd.DataFrame) -> pd.DataFrame:
    """Fractions of the mean fluxes over the records that have them all, so that they add up.

    On a day when a sensor is out, the others still give what they can.
    """
    others = [name for name in _ARGUMENTS if name in fluxes and name != "par_in"]
    days = []
    for count in range(len(others), -1, -1):
        for chosen in combinations(others, count):
            whole = fluxes[["par_in", *chosen]].dropna()
            groups = whole.groupby(signals.day[whole.index])
            days.append(groups.mean().assign(par_records=groups.size()))
    means = pd.concat(days)
    means = means[~means.index.duplicated()].reindex(signals.days)
    daily = _fractions(signals, means).assign(par_records=means["par_records"].fillna(0))
    return means[["par_in"]].join(daily)


def _at_overpass(signals: Signals, fluxes: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
    """Direct, diffuse and total FPAR and APAR by the rules of Li and Fang (2015, section 2.2.2)."""
    whole = fluxes.dropna()
    whole = whole[signals.around(signals.site.daily.overpass_hour, _OVERPASS_HOURS)[whole.index]]
    means = whole.groupby(signals.day[whole.index]).mean().reindex(signals.days)
    share = (means["par_diffuse"] / means["par_in"]).clip(0, 1)
    total = _fractions(signals, means)["fapar_canopy"]

    followed = -records.index.to_series().diff(-1) < 1.5 * signals.step
    samples = (fluxes["par_in"], records["diffuse_share"], records["fapar_canopy"], followed)
    incoming, shares, fpar, unbroken = (series.to_numpy() for series in samples)
    diffuse = pd.Series(np.nan, signals.days)
    for day, rows in records.groupby(signals.day).indices.items():
        chosen = par.diffuse_sample(incoming[rows], shares[rows], fpar[rows], unbroken[rows])
        if chosen is not None and day in signals.days:
            diffuse[day] = fpar[rows[chosen]]

    rainy = pd.Series(False, signals.days)
    if "rain" in signals.values:
        rainy = (
            (signals.values["rain"] > 0)
            .groupby(signals.day)
            .any()
            .reindex(signals.days, fill_value=False)
        )
    else:
        signals.notes.append("With no rain channel, rainy days stay in direct and diffuse FPAR.")
    parts = means["par_in"], share, total.where(total.between(0, 1) & ~rainy), diffuse.mask(rainy)
    table = pd.DataFrame(
        par.split_absorption(*(p.to_numpy() for p in parts))._asdict(), signals.days
    )
    faults = {
        "rain": rainy,
        "no_data": total.isna(),
        "overcast": (share > par.OVERCAST) & total.between(0, 1),
        "no_diffuse_sample": diffuse.isna() & total.between(0, 1),
        "implausible": table["fpar_direct"].isna(),
    }
    skies = {
        "clear": share < par.CLEAR,
        "partly_clear": share <= par.OVERCAST,
        "overcast": share > 0,
    }
    return table.assign(
        diffuse_share=share,
        sky=np.select(list(skies.values()), list(skies), ""),
        fpar_status=np.select(list(faults.values()), list(faults), "ok"),
    )
