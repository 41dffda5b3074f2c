"""Hand the strokes to the detector that is to run."""

from ...inputs.parameters import Parameters
from ...inputs.photo import Photo
from ...inputs.strokes import Strokes
from ...stages import Detection
from .colour.segmentation import segment_by_colour
from .network.finding import find_by_network
from .network.reading import Reading


def find_shadow(
    ground: Photo,
    strokes: Strokes,
    reading: Reading | None,
    *,
    auto: bool = False,
    marked_only: bool = Parameters.marked_only,
) -> Detection:
    """By the network if it has read the photo, and otherwise by colour."""
    if reading is None:
        return segment_by_colour(ground, strokes, marked_only=marked_only)
    return find_by_network(ground, strokes, reading, auto=auto, marked_only=marked_only)
