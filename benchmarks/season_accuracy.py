"""Errors of season dates against TIMESAT's best of 24 settings; and how honest our intervals are.

greenup has its defaults throughout. The seeds were not used while it was developed.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

import greenup
from peers import as_index, scenarios, timesat_peer

GIVEN, Scenario = scenarios.SCENARIOS, scenarios.Scenario
HARDER = {
    "boreal, clean": replace(GIVEN["boreal"], noise=0.015, lost=0.05),
    "boreal, noisy and half lost": replace(GIVEN["boreal"], noise=0.16, lost=0.5),
    "deciduous, 25 % haze": replace(GIVEN["deciduous"], haze=0.25),
    "two crops, 16-day": replace(GIVEN["two-crops"], step=16),
    "arctic": Scenario("beta", ((180, 232, 1.0),), dark=(285, 95), limb=32),
    "two crops over New Year": Scenario(
        "beta", ((310, 375, 0.7), (430, 510, 1.0)), limb=40, haze=0.05
    ),
}


def find(case, **options):
    """Dates and their errors as (pixel, season), in the benchmark's days."""
    found = greenup.phenology(as_index(case), threshold="season_amplitude", **options)
    new_year = ((found["year"].values - 1970).astype("M8[Y]") - scenarios.EPOCH).astype(int)
    for name in "sos", "eos":
        found[name] = found[name] + (new_year - 1)[:, None, None]
    return {
        name: found[name].values.reshape(-1, len(case.values)).T
        for name in ("sos", "eos", "sos_se", "eos_se")
    }


def matched(found, name, truth):
    """Each true date's error, and our standard error; NaN where no season was found."""
    nearest = np.abs(np.nan_to_num(found[name], nan=1e6)[:, None] - truth[..., None]).argmin(axis=2)
    error = np.take_along_axis(found[name], nearest, 1) - truth
    return np.where(abs(error) < 90, error, np.nan), np.take_along_axis(
        found[f"{name}_se"], nearest, 1
    )


def accuracy():
    print(
        "| Scenario | greenup | TIMESAT | Lower by | Seasons per true one | Whittaker |\n"
        + "|---" * 6
        + "|"
    )
    gains = []
    for name, scenario in (GIVEN | HARDER).items():
        case = scenarios.make(scenario, 200, seed=101)
        ours, spline = (
            scenarios.score(case, f["sos"], f["eos"])
            for f in (find(case), find(case, method="whittaker"))
        )
        theirs = timesat_peer.best(case)
        pairs = [
            "{sos_mae:.2f} / {eos_mae:.2f}".format(**score) for score in (ours, theirs, spline)
        ]
        gains.append(
            1 - (ours["sos_mae"] + ours["eos_mae"]) / (theirs["sos_mae"] + theirs["eos_mae"])
        )
        print(
            (
                f"| {name} | {pairs[0]} | {pairs[1]} | {100 * gains[-1]:.0f} % | "
                f"{ours['seasons']:.3f} | {pairs[2]} |"
            ),
            flush=True,
        )
    print(
        f"\nMean over the {len(GIVEN)} given scenarios: {100 * np.mean(gains[: len(GIVEN)]):.0f} "
        "% lower\n"
    )


def honesty():
    print(
        "| Scenario | Coverage, % | Trend kept, % | Anomalies kept, % | False trends, % |\n"
        + "|---" * 5
        + "|"
    )
    for name, scenario in (GIVEN | HARDER).items():
        case, still = (
            scenarios.make(replace(scenario, trend=trend), 3000, seed=102) for trend in (-0.5, 0)
        )
        found, per_year = find(case), len(scenario.seasons)
        pairs = [matched(found, end, getattr(case, end)) for end in ("sos", "eos")]
        coverage = " / ".join(
            f"{100 * (abs(e) < 1.96 * se)[np.isfinite(e)].mean():.1f}" for e, se in pairs
        )

        error, year = pairs[0][0][:, ::per_year], np.arange(case.years - 2)
        trend_kept = 1 + np.polyfit(year, np.nanmean(error, axis=0), 1)[0] / -0.5
        truth = still.sos[:, ::per_year] - 365.25 * year
        error = matched(find(still), "sos", still.sos)[0][:, ::per_year]
        anomaly = truth - truth.mean(axis=1, keepdims=True)
        anomalies_kept = 1 + np.nansum(anomaly * error) / (anomaly**2)[np.isfinite(error)].sum()
        false = (
            greenup.trend(xr.DataArray((truth + error).T, {"year": year}, ("year", "pixel")))["p"]
            < 0.05
        ).mean()
        print(
            (
                f"| {name} | {coverage} | {100 * trend_kept:.1f} | {100 * anomalies_kept:.1f} | "
                f"{100 * false:.1f} |"
            ),
            flush=True,
        )


if __name__ == "__main__":
    honesty()
    print()
    accuracy()
