"""The public import path of `RemoveShadowWidget`, which ``napari.yaml`` names."""

from .widgets.main import RemoveShadowWidget

__all__ = ["RemoveShadowWidget"]
