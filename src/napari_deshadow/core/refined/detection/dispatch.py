"""Run one of the two detectors."""

from ...model.parameters import Parameters
from ...model.photo import Photo
from ...model.stages import Detection
from ...model.strokes import Strokes
from .colour.segmentation import segment_by_colour
from .network.detector import detect_by_network
from .network.features import ImageFeatures


def find_shadow(
    ground: Photo,
    strokes: Strokes,
    features: ImageFeatures | None,
    *,
    auto: bool = False,
    marked_only: bool = Parameters.marked_only,
) -> Detection:
    """Detect the shadow with the network if its features are given, and otherwise by colour.

    Parameters
    ----------
    ground : Photo
        The photo after text removal.
    strokes : Strokes
        The strokes, at the working size.
    features : ImageFeatures or None
        The encoders' features of ``ground``.
    auto : bool
        Whether to find shadows without strokes. Only the network can do that.
    marked_only : bool
        Whether to keep only the shadows that a shadow stroke touches.

    Returns
    -------
    Detection
        The (h, w) mask and its hints. The network also gives a matte.

    Raises
    ------
    DeshadowError
        If the strokes mark no shadow, or leave no lit ground.
    """
    if features is None:
        return segment_by_colour(ground, strokes, marked_only=marked_only)
    return detect_by_network(ground, strokes, features, auto=auto, marked_only=marked_only)
