"""Measure shadow removal: the tools of the second half of Gong and Cosker (2016)."""

from ..io.datasets.download import download_dataset
from ..io.datasets.layouts import read_dataset
from .benchmark import evaluate
from .metrics import error_ratio, score
from .report import build_report
from .simulated_strokes import simulate_strokes
from .stability import stroke_stability
from .truth import check_truth, truth_error
from .tuning import tune

__all__ = [
    "build_report",
    "check_truth",
    "download_dataset",
    "error_ratio",
    "evaluate",
    "read_dataset",
    "score",
    "simulate_strokes",
    "stroke_stability",
    "truth_error",
    "tune",
]
