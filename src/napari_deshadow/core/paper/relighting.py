"""Remove the shadow by dividing the photo by its scale.

This inverts equation 1 of Gong and Cosker (2016), and is the last sentence of their section 3.C.
"""

from ..model.stages import DenseScale, Relighting
from ..numerics.resampling import any_band, bounding_box
from ..types import Array

BOX_MARGIN = 3
"""The lit ground that is kept around the shadow for interpolation, in working pixels."""


def shadowed_pixels(scale: Array) -> Array:
    """Return the (h, w) mask of the pixels where any band of an (h, w, B) scale is not 1."""
    return any_band(scale != 1)


def relight(dense: DenseScale) -> Relighting:
    """Return the relighting that divides the photo by a scale.

    A photo with a shadow is the shadow-free photo times the scale (equation 1), so the division
    removes the shadow. No pixel changes yet: `render` applies the result to the full-size photo.

    Parameters
    ----------
    dense : DenseScale
        The scale at the working size, from `densify_scale` or `spread_scale`.

    Returns
    -------
    Relighting
        The scale, cropped to a box around the shadow.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, equation 1 and section 3.C.
    """
    box = bounding_box(shadowed_pixels(dense.scale), BOX_MARGIN)
    return Relighting(box, dense.scale[box], floor=dense.floor, shoulder=dense.shoulder)
