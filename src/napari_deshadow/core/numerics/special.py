"""Compute the normal distribution function without SciPy.

Importing ``scipy.special`` would add a third to the start-up time of a command.
"""

import numpy as np

from ..types import Array

_ERFC_COEFFICIENTS = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0.0)
"""The polynomial of formula 7.1.26, from its highest power down."""


def ndtr(deviations: Array) -> Array:
    """Return the cumulative distribution function of the standard normal distribution.

    Parameters
    ----------
    deviations : float array
        Distances from the mean, in standard deviations.

    Returns
    -------
    float array
        Probabilities that are within 1e-7 of those of ``scipy.special.ndtr``.

    References
    ----------
    M. Abramowitz and I. A. Stegun, "Handbook of Mathematical Functions", 1964, formula 7.1.26.
    """
    # erfc(x) = polynomial(t) exp(-x^2), where t = 1 / (1 + 0.3275911 x) and x >= 0.
    x = np.abs(deviations) / np.sqrt(2)
    tail = np.polyval(_ERFC_COEFFICIENTS, 1 / (1 + 0.3275911 * x)) * np.exp(-x * x) / 2
    return np.where(deviations < 0, tail, 1 - tail)
