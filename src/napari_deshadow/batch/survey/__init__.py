"""Remove the shadows from a *survey*: a picture, such as an orthomosaic, too large for memory.

`remove_in_survey` goes from one file to another. It has three parts, which can be used separately:

1. `open_tiff` opens the file as lazy arrays. Dask and zarr arrays serve as well.
2. `learn_survey` looks at a few places, and returns a `Survey`, which relights any box on demand.
3. `write_survey` relights all of it, tile by tile, into a tiled TIFF.
"""

from ...core.model.patches import Patch
from ...io.images.tiff.tiled import open_tiff
from .engine import Survey
from .files import remove_in_survey
from .preparation import learn_survey
from .selection import is_survey
from .source import sample_of
from .streaming import write_survey

__all__ = [
    "Patch",
    "Survey",
    "is_survey",
    "learn_survey",
    "open_tiff",
    "remove_in_survey",
    "sample_of",
    "write_survey",
]
