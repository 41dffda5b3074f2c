"""The napari plugin."""

from .console import remove_in_viewer

__all__ = ["remove_in_viewer"]
