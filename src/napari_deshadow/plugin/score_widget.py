"""Where the manifest, and programs, find this widget."""

from .widgets.score import ScoreWidget

__all__ = ["ScoreWidget"]
