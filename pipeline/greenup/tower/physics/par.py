"""Where photosynthetically active radiation goes. Fluxes are in µmol m⁻² s⁻¹."""

from typing import NamedTuple

import numpy as np

GROUND_REFLECTANCE = 0.059  # a snow-free forest floor (Eklundh et al. 2011, section 4.2)
LEAST_PAR = 10.0
CLEAR, OVERCAST = 0.2, 0.8  # diffuse shares that divide the kinds of sky


def fractions(
    incoming: np.ndarray,
    reflected: np.ndarray | None = None,
    below: np.ndarray | None = None,
    ground: np.ndarray | None = None,
    ground_reflectance: float = GROUND_REFLECTANCE,
) -> dict[str, np.ndarray]:
    """The fractions that the given fluxes allow (Eklundh et al. 2011, Table 6, equations 4-6).

    `incoming` and `reflected` are measured above the canopy. `below` goes down under it, and
    `ground` comes back up there; without `ground`, `ground_reflectance` stands in for it.
    """
    found: dict[str, np.ndarray] = {}
    with np.errstate(divide="ignore", invalid="ignore"):
        if reflected is not None:
            albedo = reflected / incoming
            found |= {"fapar_ecosystem": 1 - albedo, "ecosystem_reflectance": albedo}
        if below is None:
            return found
        passed = below / incoming
        returned = passed * ground_reflectance if ground is None else ground / incoming
        found |= {"fapar_ground": passed - returned, "fipar_measured": 1 - passed}
        if ground is not None:
            found["ground_reflectance"] = np.where(below > 0, ground / below, np.nan)
        if reflected is None:
            return found
        # Written with `returned`, so that a canopy that passes no light divides nothing by zero.
        canopy = (albedo - passed * returned) / (1 - returned**2)
        transmittance = passed - canopy * returned
        return found | {
            "fapar_canopy": 1 - albedo - passed + returned,
            "canopy_reflectance": canopy,
            "transmittance": transmittance,
            "fipar": (1 - transmittance) * (1 + returned),
        }


def diffuse_sample(
    incoming: np.ndarray, diffuse_share: np.ndarray, fpar: np.ndarray, followed: np.ndarray
) -> int | None:
    """Which of a day's records shows the diffuse FPAR (Li and Fang 2015, section 2.2.2).

    It is the most diffuse of those with enough light and a possible FPAR whose next record is
    diffuse too. The paper says "large"; here both must be overcast. `followed` is false where a
    gap comes next. Of equals, the brightest is taken.
    """
    overcast = diffuse_share > OVERCAST
    lasting = overcast & np.append(overcast[1:], False) & followed
    (fit,) = np.nonzero(lasting & (incoming > LEAST_PAR) & (fpar >= 0) & (fpar <= 1))
    return int(fit[np.lexsort((incoming[fit], diffuse_share[fit]))[-1]]) if len(fit) else None


class Absorption(NamedTuple):
    fpar_total: np.ndarray
    fpar_direct: np.ndarray
    fpar_diffuse: np.ndarray
    apar_total: np.ndarray
    apar_direct: np.ndarray
    apar_diffuse: np.ndarray


def split_absorption(
    incoming: np.ndarray, diffuse_share: np.ndarray, total: np.ndarray, diffuse: np.ndarray
) -> Absorption:
    """Direct FPAR and each APAR, from `total` and `diffuse` FPAR (Li and Fang, equations 1-5).

    An overcast sky gives no direct FPAR, and one outside 0-1 is missing too.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        direct = (total - diffuse_share * diffuse) / (1 - diffuse_share)
    direct = np.where((diffuse_share <= OVERCAST) & (direct >= 0) & (direct <= 1), direct, np.nan)
    return Absorption(
        total,
        direct,
        diffuse,
        incoming * total,
        incoming * (1 - diffuse_share) * direct,
        incoming * diffuse_share * diffuse,
    )
