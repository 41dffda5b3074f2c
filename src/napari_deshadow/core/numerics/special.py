"""Special functions that every run needs. SciPy's would add a third to a command's start-up."""

import numpy as np

from ..types import Array

_ERFC_TERMS = (1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592, 0.0)


def ndtr(deviations: Array) -> Array:
    """The normal distribution function, to 1e-7 (Abramowitz and Stegun, formula 7.1.26)."""
    size = np.abs(deviations) / np.sqrt(2)
    tail = np.polyval(_ERFC_TERMS, 1 / (1 + 0.3275911 * size)) * np.exp(-size * size) / 2
    return np.where(deviations < 0, tail, 1 - tail)
