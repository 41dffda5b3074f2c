"""Measure shadow removal, with the tools of Gong and Cosker (2016), sections 3.E and 4.

For a data set in a folder:

- `download_dataset` fetches the paper's data set, and `read_dataset` lists the cases of any set.
- `check_truth` tests whether the shadow-free photos are good enough to be truth (section 4.B).
- `evaluate` scores one of this package's methods, or any method's results (section 4.C).
- `build_report` compares several methods on a static web site (sections 4.C and 4.D).
- `tune` learns the parameters of the paper's method (section 3.E).

For arrays:

- `error_ratio` and `score` measure one result, and `truth_error` one shadow-free photo.
- `stroke_stability` measures how much detection depends on the strokes (section 4.A), and
  `simulate_strokes` draws strokes for it.

A *case* is one photo with its other files, and its *truth* is the same view with no shadow.

References
----------
H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes", JOSA A,
2016. arXiv:1608.00762.
"""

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
