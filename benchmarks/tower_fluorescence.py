"""The error of the fluorescence retrievals, and of the correction for the air."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from greenup.tower.physics.fluorescence import retrieve
from greenup.tower.physics.oxygen import at_canopy, estimated_air, tabulated_air
from greenup.tower.tables.spectra import read_spectra

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data" / "tower"
sys.path.insert(0, str(ROOT / "tests"))
from support import oxygen  # noqa: E402

METHODS = ("fld", "three_fld", "ifld")


def on_scope():
    wavelength, down, up, fluorescence = oxygen.scope_spectra(DATA / "scope-simulated")
    found = retrieve(wavelength, down, up)
    truth = fluorescence(found.wavelength)
    print(f"SCOPE: {len(truth)} spectra, mean fluorescence {truth.mean():.3f}")
    for method, values in zip(METHODS, found, strict=False):
        error = values - truth
        print(
            f"  {method:<10} bias {error.mean():+.3f}  RMSE {np.sqrt(np.mean(error**2)):.3f}  "
            f"{oxygen.relative_error(values, truth):.1f} %"
        )


def on_flox():
    spectra = read_spectra(DATA / "flox_20160729_radiance.csv")
    found = retrieve(spectra.wavelength, spectra.down, 1000 * spectra.up)
    for method, values in zip(METHODS, found, strict=False):
        print(f"FloX {method:<10} {values.min():.2f} to {values.max():.2f}")


def through_air(height, zenith, hemispherical, resolution):
    """The bias of iFLD, in per cent."""
    down, up, fluorescence = oxygen.simulate(height, zenith, hemispherical, 20, resolution)
    sun, path = np.full(len(up), zenith), height * (1 + hemispherical)
    estimate = estimated_air(oxygen.WAVELENGTH, down, sun)
    ways = {"uncorrected": (down, up), "H": at_canopy(down, up, estimate, height, height, sun)}
    ways["equivalent path"] = at_canopy(down, up, estimate, height, path, sun)
    if resolution == 0.3:
        for name, table in (
            ("sunlight's table", oxygen.sunlight_transmittance(path, zenith)),
            ("plain table", oxygen.mean_transmittance(path)),
        ):
            air = tabulated_air(np.array([path]), table[None])
            ways[name] = at_canopy(down, up, air, height, path, sun)
    ways["canopy top"] = oxygen.simulate(0, zenith, hemispherical, 20, resolution)[:2]
    row = {"height": height, "zenith": zenith, "hemispherical": hemispherical, "nm": resolution}
    for name, spectra in ways.items():
        found = retrieve(oxygen.WAVELENGTH, *spectra)
        row[name] = round(100 * (found.ifld.mean() / fluorescence(found.wavelength).mean() - 1), 1)
    return row


if __name__ == "__main__":
    on_scope()
    on_flox()
    plain = np.interp(761.1, oxygen.WAVELENGTH, oxygen.mean_transmittance(37.7))
    sunlit = np.interp(761.1, oxygen.WAVELENGTH, oxygen.sunlight_transmittance(37.7, 30))
    print(f"Over 37.7 m at 761.1 nm: plain {plain:.3f} (Liu: 0.924), for sunlight {sunlit:.3f}")
    cases = [(20, 30, True, 0.3), (20, 60, True, 0.3), (20, 30, True, 1.0), (50, 30, True, 0.3)]
    cases += [(20, 30, False, 0.3), (5, 30, False, 0.3)]
    print(pd.DataFrame([through_air(*case) for case in cases]).to_string(index=False))
