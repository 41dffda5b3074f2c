"""Where the manifest, and programs, find this widget."""

from .widgets.steps import StepsWidget

__all__ = ["StepsWidget"]
