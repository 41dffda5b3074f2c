"""Many photos, on Dask."""

from .folders import remove_in_folder
from .replaying import replay_folder
from .stacks import remove_in_stack

__all__ = ["remove_in_folder", "remove_in_stack", "replay_folder"]
