"""Special functions, against SciPy's."""

import numpy as np
from scipy import special

from napari_deshadow.core.numerics.special import ndtr


def test_the_normal_distribution_is_scipys():
    values = np.r_[np.linspace(-9, 9, 1001), -1e6, 1e6]
    np.testing.assert_allclose(ndtr(values), special.ndtr(values), atol=1e-7, rtol=0)
