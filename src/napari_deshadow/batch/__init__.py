"""Remove the shadows from a folder, a time-lapse or a survey, on Dask's threads or a cluster."""

from .folders import remove_in_folder
from .replay import replay_folder
from .report import BatchReport
from .stacks import remove_in_stack
from .survey import remove_in_survey

__all__ = [
    "BatchReport",
    "remove_in_folder",
    "remove_in_stack",
    "remove_in_survey",
    "replay_folder",
]
