"""The public import path of `ScoreWidget`, which ``napari.yaml`` names."""

from .widgets.score import ScoreWidget

__all__ = ["ScoreWidget"]
