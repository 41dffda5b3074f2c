"""Hold the user's marks in the form that the stages take."""

from dataclasses import dataclass, field

from ..errors import DeshadowError
from ..types import Array
from .marks import Marks
from .patches import Patches
from .stages import Detection
from .strokes import Strokes


@dataclass(frozen=True, eq=False)
class WorkingMarks:
    """`Marks` that have been checked against a photo, and reduced to its working size."""

    strokes: Strokes
    """The strokes, or with a given mask and no strokes, those that were made from its edge."""
    given_detection: Detection | None = None
    """The mask that the user gave, which takes the place of detection."""
    edits: Marks[Array] | None = None
    """What was `added` to the mask and `removed` from it, as (h, w) arrays."""
    auto: bool = False
    """Whether to find the shadows without strokes. The strokes may then be empty."""
    retouching: Marks[Array] = field(default_factory=Marks)
    """The `touch_up` and the area to `restore`. These keep the photo's full size."""
    original: Marks[Patches] = field(default_factory=Marks)
    """The marks at the size at which they were drawn. Tiles cut their own marks from these."""
    reduction_error: DeshadowError | None = None
    """Why the marks cannot be used at the working size. It is raised unless a tile can use them."""
