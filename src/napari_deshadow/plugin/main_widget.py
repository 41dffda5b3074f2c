"""Where the manifest, and programs, find this widget."""

from .widgets.main import RemoveShadowWidget

__all__ = ["RemoveShadowWidget"]
