"""Reject the sampling lines that cross something other than the shadow's edge.

This is the outlier detection in section 3.B of Gong and Cosker (2016). It clusters the lines with
DBSCAN, and then with mean shift. For speed, both run on binned points that are weighted by their
counts.
"""

from dataclasses import replace

import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import SamplingLines, Verdict, require_lines
from ..numerics.resampling import sample_bilinear
from ..types import Array

MIN_CLUSTER_SAMPLES = 3
"""The number of lines within the radius that makes a core point of DBSCAN."""
MIN_SUBGROUP_SHARE = 0.1
"""A subgroup is rejected if its size is under this share of the largest, as in the paper."""
SAMPLES_PER_HALF = 8
"""The number of colours that are read on each half of a line."""
BINS_PER_RADIUS = 8
"""The number of bins along one DBSCAN radius, or one mean-shift bandwidth."""
MAX_MEAN_SHIFT_ITERATIONS = 100
"""Mean shift stops after this many iterations, even if a mode still moves."""


def _bin_points(points: Array, width: float) -> tuple[Array, Array, Array]:
    """Bin (N, D) points. Return each occupied bin's mean and count, and the bin of each point."""
    cells = np.floor((points - points.min(axis=0)) / width).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    _, bin_of_point, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(bin_of_point, column) for column in points.T])
    return sums / counts[:, None], counts, bin_of_point


def largest_cluster(points: Array, radius: float) -> Array:
    """Find the points that belong to the largest cluster of DBSCAN.

    Parameters
    ----------
    points : (N, D) array
        The points to cluster.
    radius : float
        The radius of a point's neighbourhood (DBSCAN's epsilon).

    Returns
    -------
    (N,) bool array
        True in the largest cluster. If there is no cluster, it is true for all points.
    """
    from sklearn.cluster import DBSCAN  # It takes a second to import.

    centres, counts, bin_of_point = _bin_points(points, radius / BINS_PER_RADIUS)
    dbscan = DBSCAN(radius, min_samples=MIN_CLUSTER_SAMPLES, algorithm="kd_tree")
    labels = dbscan.fit_predict(centres, sample_weight=counts)[bin_of_point]
    if labels.max() < 0:
        return np.ones(len(points), bool)
    return np.asarray(labels == np.bincount(labels[labels >= 0]).argmax())


def mean_shift(points: Array, bandwidth: float) -> Array:
    """Cluster points by mean shift with a flat kernel.

    It works like scikit-learn's ``MeanShift(bin_seeding=True)``, but moves all seeds at once.

    Parameters
    ----------
    points : (N, D) array
        The points to cluster.
    bandwidth : float
        The radius of the kernel.

    Returns
    -------
    (N,) int array
        The number of the mode that is nearest to each point.
    """
    from scipy.spatial.distance import cdist  # It is slow to import.

    centres, counts, _ = _bin_points(points, bandwidth / BINS_PER_RADIUS)
    modes, _, _ = _bin_points(points, bandwidth)
    for _ in range(MAX_MEAN_SHIFT_ITERATIONS):
        # Move each mode to the mean of the points within one bandwidth of it.
        weights = (cdist(modes, centres) <= bandwidth) * counts
        support = weights.sum(axis=1)
        previous = modes
        modes = weights @ centres / np.maximum(support, 1)[:, None]
        if np.abs(modes - previous).max() < 1e-3 * bandwidth:
            break

    # Of the modes within one bandwidth of each other, keep the one with the most points.
    modes = modes[np.argsort(-support, kind="stable")]
    is_distinct = np.ones(len(modes), bool)
    for index, is_near in enumerate(cdist(modes, modes) <= bandwidth):
        if is_distinct[index]:
            is_distinct[index + 1 :] &= ~is_near[index + 1 :]
    return np.asarray(cdist(points, modes[is_distinct]).argmin(axis=1))


def reject_outliers(
    photo: Photo,
    candidates: SamplingLines,
    *,
    cluster_radius: float = Parameters.cluster_radius,
    subgroup_bandwidth: float = Parameters.subgroup_bandwidth,
) -> SamplingLines:
    """Reject the lines whose change of colour is unlike that of most other lines.

    A line's log ratio is the mean log RGB of its lit half, minus that of its shadow half. DBSCAN
    clusters the log ratios in spherical coordinates, and only the largest cluster is kept. Mean
    shift splits that cluster into subgroups, in Cartesian coordinates. Subgroups with under a tenth
    of the lines of the largest are rejected too.

    The logarithm is ``log(1 + I)`` for intensities from 0 to 1, because the paper's values of h3
    and h4 fit that form.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    candidates : SamplingLines
        The lines from `sample_boundary`. Those that it rejected stay rejected.
    cluster_radius : float
        The radius of DBSCAN, from 0.005 to 1 (h3 in the paper). A higher value keeps more lines.
    subgroup_bandwidth : float
        The bandwidth of mean shift, from 0.005 to 0.5 (h4 in the paper).

    Returns
    -------
    SamplingLines
        The same lines, with a new ``verdict``. Their ``kept`` tells which are left.

    Raises
    ------
    DeshadowError
        If all of the candidates were already rejected, or there are none.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.B.

    M. Ester, H.-P. Kriegel, J. Sander and X. Xu, "A Density-Based Algorithm for Discovering
    Clusters in Large Spatial Databases with Noise", KDD, 1996.

    D. Comaniciu and P. Meer, "Mean Shift: A Robust Approach Toward Feature Space Analysis", IEEE
    Transactions on Pattern Analysis and Machine Intelligence 24, 2002.
    """
    require_lines(candidates.kept)
    kept = np.flatnonzero(candidates.kept)
    fractions = np.linspace(0, 1, 2 * SAMPLES_PER_HALF, dtype=np.float32)
    rows, columns = candidates.select(kept).positions(fractions)
    log_colours = np.log1p(sample_bilinear(photo.colour, rows, columns))
    shadow_half = log_colours[:, :SAMPLES_PER_HALF]
    lit_half = log_colours[:, SAMPLES_PER_HALF:]
    log_ratio = lit_half.mean(axis=1) - shadow_half.mean(axis=1)

    red, green, blue = log_ratio.T
    azimuth = np.arctan2(green, red)
    elevation = np.arctan2(blue, np.hypot(red, green))
    spherical = np.column_stack([azimuth, elevation, np.linalg.norm(log_ratio, axis=1)])
    is_inlier = largest_cluster(spherical, cluster_radius)
    verdict = candidates.verdict.copy()
    verdict[kept[~is_inlier]] = Verdict.OUTLIER

    subgroup = mean_shift(log_ratio[is_inlier], subgroup_bandwidth)
    sizes = np.bincount(subgroup)
    is_in_small_group = sizes[subgroup] < MIN_SUBGROUP_SHARE * sizes.max()
    verdict[kept[is_inlier][is_in_small_group]] = Verdict.SMALL_GROUP
    return replace(candidates, verdict=verdict)
