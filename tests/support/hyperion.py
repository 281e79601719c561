"""Simulated Hyperion scenes, with a planted shadow fraction, leaf PRI and stripes."""

import numpy as np
import prosail
from affine import Affine
from odc.geo.geobox import GeoBox
from scipy.ndimage import gaussian_filter, rotate

from greenup.science.stripes import calibrate, find_swath
from greenup.store.grids import whole
from support.files import write_raster

CENTRES = 426.82 + 10.1752 * np.arange(50)  # bands 8-57
DIRECT, DIFFUSE = (1100, 1150), (260, 210)  # on the level, at 531 and 570 nm


def band_at(wavelength):
    return int(np.abs(CENTRES - wavelength).argmin())


def grid(shape):
    return GeoBox(shape, Affine(30, 0, 500_010, 0, -30, 5_650_020), "EPSG:32632")


def needle_albedo():
    wavelengths, *sides = prosail.run_prospect(1.5, 16, 4, 0, 0.005, 0.002)
    return wavelengths, 0.648 * sum(sides) / (1 - 0.352 * sum(sides))


def forest(shadow, leaf_pri, zenith, recollision=0.6):
    """(band, row, column) reflectance by equations 2-4, A1 and A6 of Hernández-Clemente et al."""
    shadow, leaf_pri = np.broadcast_arrays(shadow, leaf_pri)
    cosine, (wavelengths, albedo) = np.cos(np.radians(zenith)), needle_albedo()
    albedo = np.interp(CENTRES, wavelengths, gaussian_filter(albedo, 10.7 / 2.355))[:, None, None]
    escape = (1 - shadow) * 0.5 / (2 * cosine)
    scene = escape * albedo / (1 - recollision * albedo)
    scene[: band_at(700)] = 0.15 * escape  # that albedo holds in the red edge only
    albedos = 0.25 * (1 + leaf_pri), 0.25 * (1 - leaf_pri)
    for nm, own, direct, diffuse in zip((531, 570), albedos, DIRECT, DIFFUSE, strict=True):
        on_leaves = diffuse / 4 + (1 - shadow) * 0.5 * direct / (2 * cosine)
        scene[band_at(nm)] = own * on_leaves / (direct + diffuse)
    return scene


def field(random, shape, size):
    """Patches of about `size` pixels, with a standard deviation of 1."""
    smooth = gaussian_filter(random.normal(size=shape), size)
    return smooth / smooth.std()


def landscape(random, shape):
    """One band: stands of forest, speckle, a lake and a cloud."""
    image = 0.2 * np.exp(0.2 * field(random, shape, 6) + random.normal(0, 0.03, shape))
    patches = field(random, shape, 15)
    return np.select([patches > 1.8, patches < -1.8], [0.7, 0.02], image)


def planted_gains(random, shape, share=0.1):
    """A tenth of the detectors are off by 3-15 %, either way."""
    off = random.uniform(0.03, 0.15, shape) * random.choice([-1, 1], shape)
    return 1 + off * (random.random(shape) < share)


def write_envi(folder, date, scene, zenith, bad=(), step=1e-4):
    """As FLAASH writes it."""
    day = np.datetime64(date).item()
    path = folder / f"EO1H195025{day:%Y%j}110KF_reflectance.img"
    numbers = np.nan_to_num(scene / step).round().astype("i2")
    write_raster(path, numbers, grid(scene.shape[1:]), "ENVI")
    good = [int(k not in map(band_at, bad)) for k in range(len(CENTRES))]
    with path.with_suffix(".hdr").open("a") as header:
        for key, values in ("wavelength", CENTRES.round(2)), ("bbl", good):
            header.write(f"{key} = {{{', '.join(map(str, values))}}}\n")
        header.write(f"reflectance scale factor = {1 / step:g}\n")
        if zenith is not None:
            header.write(f"sun elevation = {90 - zenith}\n")


def projected(image, order):
    """A raw image on a map, with its track 12° off north; `order` 0 is nearest, 1 bilinear."""
    outside = rotate(np.ones_like(image), 12, order=0) == 0
    return np.where(outside, np.nan, rotate(image, 12, order=order, mode="nearest"))


def shrinkage(truth, striped, corrected):
    """The share of the stripes' root mean square that is gone."""
    before, after = (np.sqrt(np.nanmean((x / truth - 1) ** 2)) for x in (striped, corrected))
    return 1 - after / before


def evened(image, destripe=True, cross_track=False):
    calibration = calibrate(image, find_swath(np.isfinite(image)), destripe, cross_track)
    return calibration.applied(image, *whole(image.shape))
