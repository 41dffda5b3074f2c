"""The public import path of `StepsWidget`, which ``napari.yaml`` names."""

from .widgets.steps import StepsWidget

__all__ = ["StepsWidget"]
