"""4SAIL2, seen from nadir: two leaf layers in crowns, with a hot spot, over a Lambertian soil.

A layer is the four-stream solution of Verhoef et al. (2007, IEEE TGRS 45, 1808). The two layers
and the crowns are those of Verhoef and Bach (2007, Remote Sens. Environ. 109, 166). Subscripts are
theirs: s is the sun's beam, d diffuse light and o the direction of view, so `tsd` is sunlight that
is transmitted as diffuse light.

One thing differs. They let diffuse light meet only the crowns' vertical cover, so that a clumped
canopy catches less from the sky than from the sun at any height. Here it meets the cover that the
whole sky sees, because diffuse light is beams from everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from greenup.science.simd.jit import helper, kernel

SPHERICAL = (-0.35, -0.15)  # a and b of the leaf inclination distribution
_INCLINATIONS = 18
_HOT_SPOT_STEPS = 20
_LEAST_ABSORPTANCE = 1e-10  # the solution is 0/0 for a leaf that absorbs nothing


class Canopy(NamedTuple):
    """One value for each case."""

    lai: np.ndarray  # green and brown, per area of ground under the crowns
    hot_spot: np.ndarray  # leaf width over canopy height
    brown_share: np.ndarray  # of the leaf area
    dissociation: np.ndarray  # 0 mixes green and brown evenly; 1 puts all brown below
    crown_cover: np.ndarray
    crown_shape: np.ndarray  # diameter over the height of the crown's centre


class Light(NamedTuple):
    """Each is (case, wavelength). All but the first are shares of the sun's or the sky's light."""

    reflectance: np.ndarray  # the bidirectional reflectance factor
    direct_in_canopy: np.ndarray
    direct_in_soil: np.ndarray
    direct_reflected: np.ndarray
    diffuse_in_canopy: np.ndarray
    diffuse_in_soil: np.ndarray
    diffuse_reflected: np.ndarray


class _Geometry(NamedTuple):
    ks: float  # extinction of the sun's beam, per leaf area
    ko: float  # and along the line of sight
    flatness: float  # the mean squared cosine of the leaves' inclination
    lit_side: float  # the weight of leaf reflectance in scattering from sun to sensor
    dark_side: float  # and that of leaf transmittance
    secant: float  # of the sun's zenith angle
    tangent: float


class _Layer(NamedTuple):
    tss: float
    too: float
    tdd: float
    tsd: float
    tdo: float
    rdd: float
    rdd_below: float
    rsd: float
    rdo: float
    rsod: float  # from sun to sensor, scattered more than once


def simulate(
    canopy: Canopy, green: np.ndarray, brown: np.ndarray, soil: np.ndarray, zenith: float
) -> Light:
    """What canopies do with light, for the sun at `zenith` degrees.

    `green` and `brown` are the leaves' reflectance and transmittance as (case, 2, wavelength), and
    `soil` is reflectance as (case, wavelength).
    """
    from scipy.special import expn  # slow to import

    cases, wavelengths = soil.shape
    assert green.shape == brown.shape == (cases, 2, wavelengths)
    with np.errstate(divide="ignore"):  # the mean of 1 - (1 - cover) ** secant over the sky
        sky_cover = 1 - 2 * expn(3, -np.log1p(-np.asarray(canopy.crown_cover, np.float64)))
    structure = np.column_stack([np.broadcast_to(x, cases) for x in (*canopy, sky_cover)])
    green, brown, soil = (np.ascontiguousarray(a, np.float64) for a in (green, brown, soil))
    light = np.empty((len(Light._fields), cases, wavelengths))
    _simulate(_geometry(zenith), structure, green, brown, soil, light)
    return Light(*light)


def _inclination_shares(edges: np.ndarray) -> np.ndarray:
    """The leaf area between inclinations in radians, in Verhoef's two-parameter distribution."""
    a, b = SPHERICAL
    excess = np.zeros_like(edges)
    for _ in range(60):  # a contraction, by at least half
        x = 2 * edges + excess
        excess = a * np.sin(x) + b / 2 * np.sin(2 * x)
    return np.diff(2 * (edges + excess) / np.pi)


def _geometry(zenith: float) -> _Geometry:
    edges, sun = np.linspace(0, np.pi / 2, _INCLINATIONS + 1), math.radians(zenith)
    shares, inclination = _inclination_shares(edges), (edges[1:] + edges[:-1]) / 2
    # A leaf's shadow on the ground, along the line of sight and along the sun's beam. The latter
    # is negative where the sun lights the leaf's underside.
    seen, azimuth = np.cos(inclination), (np.arange(720) + 0.5) * np.pi / 720
    shadow = seen[:, None] + np.outer(np.sin(inclination), np.cos(azimuth)) * math.tan(sun)
    above, below = (np.maximum(side, 0).mean(axis=1) for side in (shadow, -shadow))
    means = (above + below, seen, seen**2, above * seen, below * seen)
    ks, ko, flatness, lit, dark = (float((shares * values).sum()) for values in means)
    return _Geometry(ks, ko, flatness, lit, dark, 1 / math.cos(sun), math.tan(sun))


@helper
def _passing(k: float, m: float, lai: float, end_k: float, end_m: float) -> float:
    """The integral of exp(-k x - m (lai - x)) through a layer, given exp(-k lai), exp(-m lai)."""
    if abs(k - m) * lai < 1e-5:
        return lai * (end_k + end_m) / 2
    return (end_m - end_k) / (k - m)


@helper
def _leaf_layer(g: _Geometry, lai: float, tss: float, too: float, rho: float, tau: float) -> _Layer:
    mean, bias = (rho + tau) / 2, g.flatness * (rho - tau) / 2
    backward, absorbed = mean + bias, max(1 - rho - tau, _LEAST_ABSORPTANCE)
    m = math.sqrt(absorbed * (absorbed + 2 * backward))
    deep, fade = backward / (backward + absorbed + m), math.exp(-m * lai)  # deep: rdd of no end

    # How strongly the beam and the line of sight couple to the falling and the rising mode.
    sun_down = g.ks * mean * (1 + deep) - bias * (1 - deep)
    sun_up = g.ks * mean * (1 + deep) + bias * (1 - deep)
    view_down = g.ko * mean * (1 + deep) - bias * (1 - deep)
    view_up = g.ko * mean * (1 + deep) + bias * (1 - deep)
    sun_through = _passing(g.ks, m, lai, tss, fade)
    view_through = _passing(g.ko, m, lai, too, fade)
    ps, qs = sun_down * sun_through, sun_up * (1 - tss * fade) / (g.ks + m)
    po, qo = view_down * view_through, view_up * (1 - too * fade) / (g.ko + m)

    echo = deep * fade
    echoes = 1 / (1 - echo**2)
    tdo, rdo = (po - echo * qo) * echoes, (qo - echo * po) * echoes
    both = (1 - tss * too) / (g.ks + g.ko)
    rsod = (
        view_up * sun_down * (both - sun_through * too) / (g.ko + m)
        + view_down * sun_up * (both - view_through * tss) / (g.ks + m)
        - deep * (rdo * qs + tdo * ps)
    ) / (1 - deep**2)
    tdd, rdd = (1 - deep**2) * fade * echoes, deep * (1 - fade**2) * echoes
    tsd, rsd = (ps - echo * qs) * echoes, (qs - echo * ps) * echoes
    return _Layer(tss, too, tdd, tsd, tdo, rdd, rdd, rsd, rdo, rsod)


@helper
def _stacked(top: _Layer, low: _Layer) -> _Layer:
    """One layer on another, with every reflection between them."""
    echoes = 1 / (1 - top.rdd_below * low.rdd)
    down = (top.tsd + top.tss * low.rsd * top.rdd_below) * echoes
    up = top.tss * low.rsd + down * low.rdd
    # By reciprocity, the same for light that would come from the sensor.
    view_down = (top.tdo + top.too * low.rdo * top.rdd_below) * echoes
    view_up = top.too * low.rdo + view_down * low.rdd
    return _Layer(
        top.tss * low.tss,
        top.too * low.too,
        top.tdd * low.tdd * echoes,
        top.tss * low.tsd + down * low.tdd,
        top.too * low.tdo + view_down * low.tdd,
        top.rdd + top.tdd**2 * low.rdd * echoes,
        low.rdd_below + low.tdd**2 * top.rdd_below * echoes,
        top.rsd + up * top.tdd,
        top.rdo + view_up * top.tdd,
        top.rsod + up * top.tdo + top.too * (down * low.rdo + top.tss * low.rsod),
    )


@helper
def _log_gap(g: _Geometry, lai: float, decay: float, depth: float) -> float:
    """The log of the chance that a point at `depth`, from 0 to 1, is both sunlit and seen."""
    shared = -math.expm1(-decay * depth) / decay
    return lai * (math.sqrt(g.ks * g.ko) * shared - (g.ks + g.ko) * depth)


@helper
def _lit_and_seen(g: _Geometry, lai: float, decay: float, start: float, stop: float) -> float:
    """The leaf area between two depths that is both sunlit and seen.

    As in 4SAIL, the steps divide the fall of the two paths' correlation evenly, and the chance is
    exponential within each.
    """
    fall = -math.expm1(-decay * (stop - start)) / _HOT_SPOT_STEPS
    area, depth, before = 0.0, start, _log_gap(g, lai, decay, start)
    for step in range(1, _HOT_SPOT_STEPS + 1):
        deeper = stop if step == _HOT_SPOT_STEPS else start - math.log1p(-step * fall) / decay
        after = _log_gap(g, lai, decay, deeper)
        mean = math.expm1(after - before) / (after - before) if after != before else 1.0
        area += lai * (deeper - depth) * math.exp(before) * mean
        depth, before = deeper, after
    return area


@helper
def _in_crowns(leaves: _Layer, cover: float, shaded: float, sky: float, lit: float) -> _Layer:
    """A layer with gaps. Its crowns hide these shares of the ground from sensor, sun and sky."""
    return _Layer(
        1 - shaded * (1 - leaves.tss),
        1 - cover * (1 - leaves.too),
        1 - sky * (1 - leaves.tdd),
        shaded * leaves.tsd,
        cover * leaves.tdo,
        sky * leaves.rdd,
        sky * leaves.rdd_below,
        shaded * leaves.rsd,
        cover * leaves.rdo,
        lit * leaves.rsod,
    )


@helper
def _mixed(green: np.ndarray, brown: np.ndarray, w: int, share: float) -> tuple[float, float]:
    return (
        green[0, w] + share * (brown[0, w] - green[0, w]),
        green[1, w] + share * (brown[1, w] - green[1, w]),
    )


@kernel
def _simulate(
    g: _Geometry,
    structure: np.ndarray,
    green: np.ndarray,
    brown: np.ndarray,
    soil: np.ndarray,
    light: np.ndarray,
) -> None:
    for case in range(len(structure)):
        own = structure[case]
        lai, hot_spot, browns, dissociation = own[0], own[1], own[2], own[3]
        cover, shape, sky_cover = own[4], own[5], own[6]
        # The lower layer has the brown leaves' area; mixing swaps leaves between the two.
        top_lai, low_lai = lai * (1 - browns), lai * browns
        top_brown, low_brown = (1 - dissociation) * browns, 1 - (1 - dissociation) * (1 - browns)
        top_tss, top_too = math.exp(-g.ks * top_lai), math.exp(-g.ko * top_lai)
        low_tss, low_too = math.exp(-g.ks * low_lai), math.exp(-g.ko * low_lai)

        decay = max(g.tangent / max(hot_spot, 1e-9) * 2 / (g.ks + g.ko), 1e-9)
        top_area = _lit_and_seen(g, lai, decay, 0.0, 1 - browns)
        low_area = _lit_and_seen(g, lai, decay, 1 - browns, 1.0) if browns else 0.0

        # Ground is hidden by a crown or not, and shaded by one or not; near the sun, both at once.
        shaded = 1 - (1 - cover) ** g.secant
        hidden_shaded = shaded * cover + cover * (1 - shaded) * math.exp(-g.tangent / shape)
        crown_lit = 1 - max(1 - hidden_shaded, 0.0) ** ((g.secant + 1) / 2)
        soil_lit = (
            hidden_shaded * math.exp(_log_gap(g, lai, decay, 1.0))
            + (cover - hidden_shaded) * top_too * low_too
            + (shaded - hidden_shaded) * top_tss * low_tss
            + (1 - cover - shaded + hidden_shaded)
        )

        for w in range(soil.shape[1]):
            rho, tau = _mixed(green[case], brown[case], w, top_brown)
            leaves = _leaf_layer(g, top_lai, top_tss, top_too, rho, tau)
            once = top_area * (g.lit_side * rho + g.dark_side * tau)
            if browns:
                rho, tau = _mixed(green[case], brown[case], w, low_brown)
                leaves = _stacked(leaves, _leaf_layer(g, low_lai, low_tss, low_too, rho, tau))
                once += low_area * (g.lit_side * rho + g.dark_side * tau)
            crowns, r = _in_crowns(leaves, cover, shaded, sky_cover, crown_lit), soil[case, w]
            scene = _stacked(crowns, _Layer(0.0, 0.0, 0.0, 0.0, 0.0, r, r, r, r, 0.0))

            echoes = 1 / (1 - r * crowns.rdd_below)
            sun_on_soil, sky_on_soil = (crowns.tss + crowns.tsd) * echoes, crowns.tdd * echoes
            from_soil = r * (1 - crowns.tdd - crowns.rdd_below)
            light[0, case, w] = crown_lit * once + soil_lit * r + scene.rsod
            light[1, case, w] = 1 - crowns.tss - crowns.tsd - crowns.rsd + from_soil * sun_on_soil
            light[2, case, w] = (1 - r) * sun_on_soil
            light[3, case, w] = scene.rsd
            light[4, case, w] = 1 - crowns.tdd - crowns.rdd + from_soil * sky_on_soil
            light[5, case, w] = (1 - r) * sky_on_soil
            light[6, case, w] = scene.rdd
