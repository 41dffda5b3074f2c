"""Many photos, on Dask."""

from .folders import remove_in_folder
from .replaying import replay_folder
from .report import BatchReport
from .stacks import remove_in_stack

__all__ = ["BatchReport", "remove_in_folder", "remove_in_stack", "replay_folder"]
