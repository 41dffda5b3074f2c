"""Hand the strokes to the detector that is to run."""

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
    """By the network if it has read the photo, and otherwise by colour."""
    if features is None:
        return segment_by_colour(ground, strokes, marked_only=marked_only)
    return detect_by_network(ground, strokes, features, auto=auto, marked_only=marked_only)
