"""In situ calibration of a pair of sensors, and what its uncertainty does to an index."""

from typing import NamedTuple

import numpy as np

# Relative standard uncertainties of reflectance (Jin 2015, section 3.2).
FACTORY_UNCERTAINTY, IN_SITU_UNCERTAINTY = 0.05, 0.02
LEAST_RECORDS = 3


class Gain(NamedTuple):
    """Reflectance is `factor` times the downward sensor's signal over the upward one's."""

    factor: float
    uncertainty: float  # relative, one standard deviation


def fit_gain(
    incoming: np.ndarray, reflected: np.ndarray, reference: float, uncertainty: float
) -> Gain:
    """The gain from dark-corrected signals over a target whose reflectance is `reference`.

    That is a white panel's, or 1 when both sensors face the sky. The standard error of the ratio of
    sums is added in quadrature to the `uncertainty` that the signals cannot show.
    """
    ratio, count = reflected.sum() / incoming.sum(), len(incoming)
    error = np.std(reflected - ratio * incoming, ddof=1) / np.sqrt(count) / reflected.mean()
    return Gain(float(reference / ratio), float(np.hypot(error, uncertainty)))


def normalised_difference(
    first: np.ndarray,
    second: np.ndarray,
    first_uncertainty: np.ndarray,
    second_uncertainty: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """An index such as NDVI or PRI, and its standard uncertainty (Jin 2015, equation 15).

    The bands' uncertainties are relative and independent; the result's is in units of the index.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        index = (first - second) / (first + second)
    return index, (1 - index**2) / 2 * np.hypot(first_uncertainty, second_uncertainty)
