"""Pictures that do not fit in memory: learn once, then relight any part, or stream the whole."""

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
