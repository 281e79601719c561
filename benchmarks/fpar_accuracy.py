"""Mean errors of `greenup.fpar` on simulated canopies with 3 % noise, at the default table size."""

import sys
from pathlib import Path

import numpy as np

import greenup
from greenup.canopy.physics.lookup import Recipe, simulate_cases

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.canopies import DRY_SOIL, WET_SOIL, in_bands, random_fields


def score(label, bands, truth, zenith, cover):
    found = greenup.fpar(*bands * random.normal(1, 0.03, bands.shape), zenith, cover)
    error = found[["direct", "diffuse", "lai"]].to_array().values - truth
    cells = (f"{np.nanmean(np.abs(own)):.3f} ({np.nanmean(own):+.3f})" for own in error)
    counts = f"{float(found['lai'].notnull().mean()):.0%} | {int((found['flag'] > 0).sum())}"
    print(f"| {label} | {zenith}° | {' | '.join(cells)} | {counts} |")


if __name__ == "__main__":
    random = np.random.default_rng(0)
    print(
        "| Canopies | Sun | Direct | Diffuse | LAI | With LAI | No fit |",
        "|---" * 7 + "|",
        sep="\n",
    )
    for zenith in 20, 55:
        for cover in "crop", "forest":
            bands, truth = simulate_cases(Recipe(cover, "tm", zenith, 20_000), seed=1)
            score(f"20,000 {cover}s of Table 2", bands, truth.T, zenith, cover)
        fields = random_fields(random, 1000, zenith + 2)
        score("1,000 even crops from prosail, LAI 0-6", *fields, zenith + 2, "crop")
    soils = [
        in_bands(bright * (wet * WET_SOIL + (1 - wet) * DRY_SOIL))
        for bright, wet in random.uniform((0.5, 0), 1, (1000, 2))
    ]
    score("1,000 bare soils", np.transpose(soils), 0, 20, "crop")
