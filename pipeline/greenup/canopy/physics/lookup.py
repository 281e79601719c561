"""Lookup tables: random canopies within Table 2 of Li and Fang (2015), as a sensor sees them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from greenup.canopy.physics import optics
from greenup.canopy.physics.sail import Canopy, simulate
from greenup.canopy.physics.search import Tree, plant

CASES = 500_000
FEWEST_CASES, MOST_CASES = 5_000, 20_000_000
COVERS = {"crop": 0.0, "forest": 0.5}  # the greatest brown share of the leaf area
_SEED = 2015
_CASES_PER_LEAF = 100  # PROSPECT takes a hundred times as long as a canopy, so cases share leaves
_CASES_AT_ONCE = 2000
# The model runs once for each interval. Leaves change little across those beyond the red edge.
_INTERVALS = np.array([*range(400, 711, 10), *range(760, 921, 20)]) - optics.WAVELENGTHS[0]


class Recipe(NamedTuple):
    cover: str
    sensor: str
    zenith: int  # degrees
    cases: int


class Table(NamedTuple):
    tree: Tree  # of green, red and NIR reflectance
    values: np.ndarray  # (case, 3) in the tree's order: direct FPAR, diffuse FPAR and LAI


def build_table(recipe: Recipe) -> Table:
    """The same canopies for every sun and sensor, so that maps do not jump between tables."""
    reflectance, values = simulate_cases(recipe, _SEED)
    tree, order = plant(reflectance)
    return Table(tree, values[order])


def simulate_cases(recipe: Recipe, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Reflectance as (band, case), and the `values` of a table."""
    random, cases = np.random.default_rng([seed, 0]), recipe.cases
    canopy = Canopy(
        lai=random.uniform(0, 15, cases),
        hot_spot=random.uniform(0.1, 0.5, cases),
        brown_share=random.uniform(0, COVERS[recipe.cover], cases),
        dissociation=random.uniform(0, 0.5, cases),
        crown_cover=random.uniform(0.6, 1, cases),
        crown_shape=random.uniform(0.5, 1, cases),
    )
    brightness, wetness = random.uniform(0.5, 1, (cases, 1)), random.uniform(0, 1, (cases, 1))
    count = -(-cases // _CASES_PER_LEAF)
    green = _leaves(count, seed, is_brown=False)
    brown = _leaves(count, seed, is_brown=True) if COVERS[recipe.cover] else green
    which_green, which_brown = random.integers(count, size=(2, cases))
    dry, wet = _by_interval(optics.dry_and_wet_soil()) / np.diff(_INTERVALS)
    bands = _by_interval(optics.band_weights(recipe.sensor))
    direct, diffuse = _by_interval(optics.par_weights())

    reflectance, values = np.empty((3, cases), np.float32), np.empty((cases, 3), np.float32)
    for first in range(0, cases, _CASES_AT_ONCE):
        part = slice(first, first + _CASES_AT_ONCE)
        light = simulate(
            Canopy(*(parameter[part] for parameter in canopy)),
            green[which_green[part]],
            brown[which_brown[part]],
            brightness[part] * (dry + wetness[part] * (wet - dry)),
            recipe.zenith,
        )
        # Not with BLAS, whose rounding depends on its number of threads.
        reflectance[:, part] = np.einsum("cw,bw->bc", light.reflectance, bands)
        values[part, 0] = np.einsum("cw,w", light.direct_in_canopy, direct)
        values[part, 1] = np.einsum("cw,w", light.diffuse_in_canopy, diffuse)
    values[:, 2] = canopy.lai * canopy.crown_cover * (1 - canopy.brown_share)
    return reflectance, values


def _by_interval(spectra: np.ndarray) -> np.ndarray:
    return np.add.reduceat(spectra, _INTERVALS, axis=-1)[..., :-1]


@lru_cache(maxsize=4)
def _leaves(count: int, seed: int, is_brown: bool) -> np.ndarray:
    """Reflectance and transmittance as (leaf, 2, interval)."""
    random = np.random.default_rng([seed, 1 + is_brown])
    structure, dry_matter = random.uniform(1.2, 2.2, count), random.uniform(0.003, 0.01, count)
    wet_share = random.uniform(0.6, 0.85, count)  # of the fresh mass
    water, none = dry_matter * wet_share / (1 - wet_share), np.zeros(count)
    pigments = (
        (none, random.uniform(0.1, 3.5, count))
        if is_brown
        else (random.uniform(20, 90, count), none)
    )
    leaves = zip(structure, *pigments, water, dry_matter, strict=True)
    return np.array([_by_interval(optics.leaf(*own)) for own in leaves]) / np.diff(_INTERVALS)
