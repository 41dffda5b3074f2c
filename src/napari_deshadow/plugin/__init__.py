"""The napari plugin."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .console import remove_in_viewer

__all__ = ["remove_in_viewer"]


def __getattr__(name: str) -> Any:
    """Import it on first use, so that saving an image that is not ours loads none of it."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .console import remove_in_viewer

    return remove_in_viewer
