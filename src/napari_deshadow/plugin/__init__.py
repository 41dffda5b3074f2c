"""The napari plugin: its widgets, reader, writer and samples, and a function for the console."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .console import remove_in_viewer

__all__ = ["remove_in_viewer"]


def __getattr__(name: str) -> Any:
    """Import `remove_in_viewer` on first use.

    napari imports this package whenever it saves an image, and that must not load the pipeline.
    """
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .console import remove_in_viewer

    return remove_in_viewer
